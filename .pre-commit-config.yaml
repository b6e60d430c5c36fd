# The linters of CI, in the versions that the project's own environment has: ruff, mypy and import-linter.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and import-linter
        entry: make lint
        language: system
        files: (\.py|pyproject\.toml)$
        pass_filenames: false
