"""What the reports, the live page and the studies draw with: figures, curves and the places of buses."""
