"""What may be exchanged with what: labels, the model, subjects, normalisation and schemes."""
