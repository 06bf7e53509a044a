site_name: pynq_snn
site_description: Spiking neural networks on Zynq boards and, bit for bit the same, on any CPU
site_dir: build/site
# So that the built pages open from a folder, as on a board with no internet.
use_directory_urls: false

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [style.css]

markdown_extensions:
  # A `console` block holds commands that the tests cannot run, not a session with its output.
  - pymdownx.highlight: { extend_pygments_lang: [{ name: console, lang: sh }] }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/public_members.py]
            filters: public
            docstring_options: { warn_missing_types: false }
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list

nav:
  - index.md
  - Tutorial: tutorial.md
  - How to:
      - conversion.md
      - nir.md
      - events.md
      - temporal-coding.md
      - spike-by-spike.md
      - tuning.md
      - analysis.md
      - bitstream.md
      - boards.md
  - Reference:
      - cli.md
      - api.md
      - importing.md
      - data.md
      - networks.md
      - semantics.md
      - file-format.md
      - glossary.md
      - figures.md
      - papers.md
  - Inside:
      - architecture.md
      - cpu-engine.md
      - hardware.md
      - hardware-checks.md
