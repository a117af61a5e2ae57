"""Defining people: marker sets, labelling a person who is not yet known, fitting a skeleton, and joint angles."""
