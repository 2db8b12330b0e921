"""COMTRADE files of phasors, as openHistorian exports them."""
