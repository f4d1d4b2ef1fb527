"""Keys on disk, in Ethereum's encrypted JSON (Web3 Secret Storage, version 3)."""

import getpass
import json
import logging
import math
import os
import re
import stat
import sys
from pathlib import Path
from typing import Any

from eth_account import Account
from pydantic_core import from_json

from commonwatt.inputs.files import decode, read_bytes
from commonwatt.ledger.chain.keys import Key
from commonwatt.model.errors import InputError

PASSPHRASE_VARIABLE = "COMMONWATT_PASSPHRASE"
PASSPHRASE_FILE_VARIABLE = "COMMONWATT_PASSPHRASE_FILE"

# scrypt takes 128 MiB at this cost: half of geth's, so that an agent unlocks on a small board.
_COST, _CHEAP_COST = 2**17, 2**4
_MOST_SCRYPT_WORK, _MOST_PBKDF2_ROUNDS = 2**23, 2**24
_LIMIT_BYTES = 2**20

_log = logging.getLogger(__name__)


def write_keystore(path: Path, key: Key, passphrase: str, cheap: bool = False) -> None:
    """A file that only its owner can read. A `cheap` one resists no guessing: it is for demos."""
    cost = _CHEAP_COST if cheap else _COST
    text = json.dumps(Account.encrypt(key.secret, passphrase, kdf="scrypt", iterations=cost))
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise _taken(path) from None
    except OSError as error:
        raise InputError(f"{path}: cannot write here ({error.strerror}): name another") from None
    try:
        with os.fdopen(descriptor, "w") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(descriptor)
    except BaseException:
        path.unlink()
        raise


def new_keystore(path: Path) -> Key:
    """Make a key, and store it under a passphrase that the user gives."""
    if os.path.lexists(path):
        raise _taken(path)
    passphrase = _given_passphrase(None)
    if passphrase is None:
        passphrase = _ask(path, "A passphrase for")
        if _ask(path, "The same again for") != passphrase:
            raise InputError(f"{path}: the two passphrases differ: try again")
    if not passphrase:
        raise InputError(f"{path}: the passphrase is empty: choose one")
    key = Key.random()
    write_keystore(path, key, passphrase)
    return key


def load_key(path: Path, passphrase_file: Path | None = None) -> Key:
    """Unlock with the passphrase in `passphrase_file`, the environment, or else from a prompt."""
    keystore = _read(path)
    passphrase = _given_passphrase(passphrase_file)
    try:
        secret = Account.decrypt(
            keystore, _ask(path, "The passphrase of") if passphrase is None else passphrase
        )
        key = Key(bytes(secret))
    except (ValueError, KeyError, TypeError, AttributeError, NotImplementedError) as error:
        if "MAC mismatch" in str(error):
            raise InputError(f"{path}: the passphrase is wrong: try again") from None
        raise _no_keystore(path) from None
    if key.is_simulated:
        raise InputError(
            f"{path}: this is a simulation's key, which anyone can work out from the seed: "
            "make a real one with `commonwatt keys new`"
        )
    return key


def _read(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise InputError(f"{path}: there is no such key: make one with `commonwatt keys new`")
    try:
        keystore: dict[str, Any] = from_json(decode(path, read_bytes(path, _LIMIT_BYTES)))
        # Some wallets write "Crypto".
        costs = (keystore.get("crypto") or keystore["Crypto"])["kdfparams"]
        scrypt_work = math.prod(int(costs.get(name, 1)) for name in "nrp")
        key_bytes = int(costs["dklen"])
        too_dear = scrypt_work > _MOST_SCRYPT_WORK or int(costs.get("c", 0)) > _MOST_PBKDF2_ROUNDS
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
        raise _no_keystore(path) from None
    if scrypt_work < 1 or not 32 <= key_bytes <= 1024:
        raise _no_keystore(path)
    if too_dear:
        raise InputError(
            f"{path}: it asks for far more work to unlock than any wallet does: restore a backup"
        )
    _warn_if_open(path)
    return keystore


def _given_passphrase(file: Path | None) -> str | None:
    if file is None and os.environ.get(PASSPHRASE_FILE_VARIABLE):
        file = Path(os.environ[PASSPHRASE_FILE_VARIABLE])
    if file is None:
        passphrase = os.environ.get(PASSPHRASE_VARIABLE)
        if passphrase is not None and re.search("[\ud800-\udfff]", passphrase):
            raise InputError(f"{PASSPHRASE_VARIABLE} is not UTF-8: set it again")
        return passphrase
    first_line = decode(file, read_bytes(file, _LIMIT_BYTES)).partition("\n")[0]
    _warn_if_open(file)
    return first_line


def _ask(path: Path, prompt: str) -> str:
    try:
        if sys.stdin is not None and sys.stdin.isatty():
            return getpass.getpass(f"{prompt} {path}: ")
    except EOFError:
        pass
    raise InputError(
        f"{path}: no passphrase was given: type it on a terminal, set {PASSPHRASE_VARIABLE}, "
        f"or name a file that holds it in {PASSPHRASE_FILE_VARIABLE}"
    )


def _warn_if_open(path: Path) -> None:
    if os.name == "posix" and path.stat().st_mode & stat.S_IROTH:
        _log.warning("%s: every user of this machine can read it: run chmod 600 on it", path)


def _taken(path: Path) -> InputError:
    return InputError(f"{path}: this file exists, and a key is never overwritten: name another")


def _no_keystore(path: Path) -> InputError:
    return InputError(
        f"{path}: this is no encrypted keystore, or it is damaged: "
        "name a file that `commonwatt keys new` wrote"
    )
