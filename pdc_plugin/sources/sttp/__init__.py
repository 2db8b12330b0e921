"""STTP (IEEE 2664), which openPDC publishes by default, as a source of the same batches as C37.118 gives."""
