"""The frame of policies of format 1, which run and resume with it. New ones use the forms for learning."""
