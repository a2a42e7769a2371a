"""One module a method: data, a model and settings in, a result out."""
