site_name: gpuconv
site_description: Sparse convolution whose cost follows the number of terms in the answer
site_dir: build/site
use_directory_urls: false  # so that the pages can be opened as files

theme:
  name: material
  font: false  # the default fonts come from the network
  features:
    - content.code.copy
    - navigation.sections

nav:
  - index.md
  - User's guide:
      - guide/polynomials.md
      - guide/distributions.md
      - guide/filters.md
      - guide/noise.md
      - guide/sumsets.md
      - guide/events.md
      - guide/large-products.md
      - guide/gpu.md
      - guide/accuracy.md
      - guide/performance.md
  - api.md
  - Internals:
      - internals/design.md
      - internals/algorithms.md
      - internals/accuracy.md
      - internals/noise.md
      - internals/polynomials.md
      - internals/scaling.md
      - internals/tails.md
      - internals/gpu.md
      - contributing.md
  - glossary.md

# Under --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_options:  # one entry may describe two parameters, as in "a, b: ..."
              warn_missing_types: false
              warn_unknown_params: false
            filters: ["!^_", "^__(getitem|len|iter|array|eq|add|sub|neg|mul|truediv)__$"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
