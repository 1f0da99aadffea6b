site_name: pdem-reliability
site_description: Reliability of structures by the probability density evolution method
strict: true
# So that the built site also opens from a disk, with no server.
use_directory_urls: false
hooks: [docs/pages.py]
exclude_docs: "*.py*"
watch: [README.md, pdem, pointsets, solvers]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - admonition
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - autorefs: {resolve_closest: true}
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_", "^__call__$"]
            line_length: 80
            members_order: source
            merge_init_into_class: true
            preload_modules: [pointsets, solvers]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
