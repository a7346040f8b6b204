"""Images and tractograms. Reading them needs the ``neuro`` extra."""
