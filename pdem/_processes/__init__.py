"""Child processes that can be timed, replaced, and never outlive their parent."""
