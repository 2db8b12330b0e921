"""What may have happened, what each cause would do to the frames, and how wrong that prediction may be."""
