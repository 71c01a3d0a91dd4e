-- Format 1. docs/store.md says what each column holds.
-- A released migration never changes: a new format is a new file with the next number.

-- AUTOINCREMENT, here and below, because other processes remember ids and must never find
-- something else under one.
CREATE TABLE token (
    id                INTEGER PRIMARY KEY AUTOINCREMENT,
    slot              INTEGER NOT NULL UNIQUE,
    label             TEXT    NOT NULL,
    serial            TEXT    NOT NULL,
    tcti              TEXT    NOT NULL,
    chip_abilities    INTEGER NOT NULL,
    chip_manufacturer INTEGER NOT NULL,
    chip_firmware     INTEGER NOT NULL,
    parent_handle     INTEGER NOT NULL,
    parent_public     BLOB    NOT NULL,
    parent_auth       BLOB    NOT NULL,
    open_public       BLOB    NOT NULL,
    open_private      BLOB    NOT NULL,
    so_salt           BLOB    NOT NULL,
    so_public         BLOB    NOT NULL,
    so_private        BLOB    NOT NULL,
    so_failures       INTEGER NOT NULL,
    so_limit          INTEGER NOT NULL,
    user_salt         BLOB    NOT NULL,
    user_least_size   INTEGER NOT NULL,
    user_failures     INTEGER NOT NULL,
    user_limit        INTEGER NOT NULL,
    guard_kind        INTEGER NOT NULL,
    guard_index       INTEGER NOT NULL,
    guard_limit       INTEGER NOT NULL,
    guard_public      BLOB    NOT NULL,
    guard_private     BLOB    NOT NULL,
    admin_public      BLOB    NOT NULL,
    admin_private     BLOB    NOT NULL,
    root_public       BLOB    NOT NULL,
    root_private      BLOB    NOT NULL
) STRICT;

CREATE TABLE parent (
    id     INTEGER PRIMARY KEY,
    token  INTEGER NOT NULL REFERENCES token ON DELETE CASCADE,
    handle INTEGER NOT NULL,
    public BLOB    NOT NULL,
    auth   BLOB    NOT NULL
) STRICT;

CREATE TABLE object (
    id           INTEGER PRIMARY KEY AUTOINCREMENT,
    token        INTEGER NOT NULL REFERENCES token ON DELETE CASCADE,
    revision     INTEGER NOT NULL,
    parent       INTEGER REFERENCES parent,
    tpm_public   BLOB    NOT NULL,
    tpm_private  BLOB    NOT NULL,
    sealed_auth  BLOB    NOT NULL,
    sealed_value BLOB    NOT NULL,
    trust_mac    BLOB    NOT NULL,
    checksum     INTEGER NOT NULL
) STRICT;

CREATE INDEX object_by_token ON object (token);
CREATE INDEX object_by_parent ON object (parent) WHERE parent IS NOT NULL;

-- WITHOUT ROWID keeps an object's attributes side by side, so that one seek finds them all.
CREATE TABLE attribute (
    object  INTEGER NOT NULL REFERENCES object ON DELETE CASCADE,
    path    BLOB    NOT NULL,
    type    INTEGER NOT NULL,
    kind    INTEGER NOT NULL,
    content ANY     NOT NULL,
    PRIMARY KEY (object, path, type)
) STRICT, WITHOUT ROWID;

-- CKA_CLASS, CKA_LABEL, CKA_UNIQUE_ID, CKA_SERIAL_NUMBER, CKA_SUBJECT and CKA_ID.
CREATE INDEX attribute_by_content ON attribute (type, content)
    WHERE path = x'' AND type IN (0, 3, 4, 130, 257, 258);

CREATE TABLE loose_index (
    id           INTEGER PRIMARY KEY AUTOINCREMENT,
    nv_index     INTEGER NOT NULL,
    admin_public BLOB    NOT NULL,
    tcti         TEXT    NOT NULL
) STRICT;
