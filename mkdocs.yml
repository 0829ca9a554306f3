# The manual as a site: pip install ".[docs]" && mkdocs serve
site_name: newton_minmax_ext
strict: true

# A page goes where the longest entry that matches it is, so a new page needs no line of its own.
nav:
  - Overview: index.md
  - tutorial.md
  - Guide:
      - problems.md
      - constraints.md
      - complementarity.md
      - frameworks.md
      - methods.md
      - subproblem.md
      - paper-methods.md
      - statuses.md
      - auc.md
      - finite-sums.md
      - libsvm-files.md
      - cli.md
      - "*.md"
  - api.md
  - How it works:
      - algorithms.md
      - algorithms-*.md
      - linear-algebra.md
  - Measurements:
      - performance.md
      - performance-*.md
      - experiments.md
  - architecture.md
not_in_nav: source/
exclude_docs: |
  *.py
  *.pyc

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub's

hooks: [docs/site_hooks.py]
watch: [README.md, python]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_"]
            heading_level: 3
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
