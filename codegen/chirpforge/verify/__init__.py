"""Private. Test stimuli for a core, and the results that the models expect for them."""
