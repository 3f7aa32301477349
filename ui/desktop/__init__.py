"""The desktop app. `state` holds what it knows and does; `panels`, `views` and `wizard` show that."""

# Before Qt, whose import hook inspects each new module and can thereby break pydantic's lazy imports.
import pydantic.fields  # noqa: F401
