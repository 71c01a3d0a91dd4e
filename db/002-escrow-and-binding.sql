-- Format 2. docs/store.md says what each column holds.
-- Each default describes a token of format 1.

ALTER TABLE token ADD COLUMN so_pin_kind           INTEGER NOT NULL DEFAULT 0;

ALTER TABLE token ADD COLUMN escrow_key            BLOB    NOT NULL DEFAULT x'';
ALTER TABLE token ADD COLUMN escrow_parent_public  BLOB    NOT NULL DEFAULT x'';
ALTER TABLE token ADD COLUMN escrow_parent_private BLOB    NOT NULL DEFAULT x'';
ALTER TABLE token ADD COLUMN escrow_duplicate      BLOB    NOT NULL DEFAULT x'';
ALTER TABLE token ADD COLUMN escrow_seed           BLOB    NOT NULL DEFAULT x'';
ALTER TABLE token ADD COLUMN escrow_creation       BLOB    NOT NULL DEFAULT x'';
ALTER TABLE token ADD COLUMN escrow_mac            BLOB    NOT NULL DEFAULT x'';

ALTER TABLE token ADD COLUMN pcr_mask              INTEGER NOT NULL DEFAULT 0;
ALTER TABLE token ADD COLUMN pcr_values            BLOB    NOT NULL DEFAULT x'';
ALTER TABLE token ADD COLUMN pcr_key               BLOB    NOT NULL DEFAULT x'';

ALTER TABLE token ADD COLUMN terms_envelope        BLOB    NOT NULL DEFAULT x'';
