"""Running a method: `run`, `OnlineFilter`, their results, and paths drawn from them."""
