"""The process and its host: files, logs, signals and cores."""
