"""Recordings: C37.118 frames back to back, packet captures and CSV exports, plain or gzipped."""

from pdc_plugin.recordings.options import CsvOptions
from pdc_plugin.recordings.recording import Recording
from pdc_plugin.recordings.writer import RecordingWriter, write_recording

__all__ = ["CsvOptions", "Recording", "RecordingWriter", "write_recording"]
