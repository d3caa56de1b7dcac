"""A large configuration."""


def crowded_configuration(lab, shares, users=0, groups=1):
    """The lab's own, and more. Every user has the password of the lab's."""
    text = lab.lernas("config", "export").stdout
    password = next(line for line in text.splitlines() if line.startswith("nt_hash"))
    return "\n".join([
        text, *(f"[share share{number}]\nfilesystem = main" for number in range(shares)),
        *(f"[group team{number}]\ngid = {100_000 + number}" for number in range(groups)),
        *(f"[user user{number}]\nuid = {20_000 + number}\ngroups = team{number % groups}\n{password}"
          for number in range(users))])
