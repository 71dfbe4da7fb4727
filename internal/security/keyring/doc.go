// Package keyring reads and writes key files, and chooses the keys for a user, a
// group or a peer. A [Ring] never changes: to reload, [Load] another.
//
// # Files
//
// A key file is TOML, with any number of the tables below. Octets are in
// hexadecimal. Identities are compared and hashed exactly as written.
//
//	format = 1
//
//	[[kms]]                     # public: the KMS certificate's values
//	uri = "kms.example.org"
//	period = 2592000            # seconds in a key period
//	offset = 0
//	domains = ["example.org"]   # whose users it serves; one KMS may omit this, and serves the rest
//	kpak = "04…"                # ECCSI
//	z = "04…"                   # SAKKE
//
//	[[user]]                    # one for each user and key period
//	uri = "sip:2001@example.org"
//	period = 1545               # the period's number
//	ssk = "…"
//	pvt = "04…"
//	rsk = "04…"
//
//	[[gmk]]
//	group = "sip:fire@example.org"
//	id = "06dbc5e2"
//	key = "…"
//	activation = 2027-01-01T00:00:00Z   # optional
//	expiry = 2027-02-01T00:00:00Z       # optional
//
//	[[gmk]]                     # as a group management server sent it to a [[user]]
//	group = "sip:rail@example.org"
//	message = "ARoF…"           # the I_MESSAGE in base64
//	from = "sip:gms.example.org"
//	to = "sip:2001@example.org"
//
//	[[spk]]                     # one or two for a peer; the first is used to send
//	peer = "county"
//	id = "3a41b2c7"
//	key = "…"
//
// The file of a testbed's [Authority] is one [[kms]] table that also has the
// secrets ksak and z_secret. [Load] refuses it, since a gateway has no use for them.
//
// A file is refused if everyone may write it, if it holds a secret and everyone
// may read it, or if it exceeds [MaxFileSize]. Files are written with mode 0600,
// and never over another. No error quotes a secret.
package keyring
