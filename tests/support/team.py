"""A configuration with one user of each role, whose token is the role's name and "-token"."""

from hashlib import sha256

from tests.support.core import configure

ROLES = ("sender", "viewer", "engineer", "admin")


def user(name, role, token=None):
    return {
        "name": name,
        "role": role,
        "token_sha256": sha256((token or f"{role}-token").encode()).hexdigest(),
    }


def team(**top):
    return configure({"users": [user(f"the {role}", role) for role in ROLES], **top})


def as_toml(*users):
    return "".join(
        "[[users]]\n" + "".join(f'{key} = "{value}"\n' for key, value in each.items()) for each in users
    )
