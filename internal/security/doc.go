// Package security holds no code. The packages below it are the cryptography of
// mission-critical services (TS 33.180):
//
//	keys       key IDs, derivation, UIDs, and a holder that keeps secrets out of logs
//	eccsi      identity-based signatures (RFC 6507)
//	sakke      identity-based key encapsulation (RFC 6508)
//	mikey      the I_MESSAGE, which carries a PCK, CSK or GMK (RFC 6509)
//	protected  encryption of binary signalling and data bodies
//	xmlsec     encryption and signing of the XML bodies of a SIP message
//	keyring    key files, and the choice of key for a user, group or peer
//
// None of them reads the clock, caches a key or knows SIP. Only keyring touches
// files. All are safe for concurrent use.
//
// On top of them, and with a clock and a memory, are:
//
//	keywork    a bound on slow key work, and a cache for its results
//	endtoend   the PCKs, GMKs and replay guard of the users at one end
//	certs      TLS certificates that follow their files
//	keytest    keys and certificates for tests
//
// To send, apply package protected to the signalling and data bodies, add the
// I_MESSAGE if there is one, and give the whole body to xmlsec.Protect. To
// receive, go the other way.
//
// They are tested against the RFCs' examples, three vendors' published messages,
// xmlsec1 and xmllint, and against no commercial server. Each package says which
// of its codings are unconfirmed.
package security
