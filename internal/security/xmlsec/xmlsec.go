// Package xmlsec encrypts and signs the XML bodies of a SIP message (TS 24.282
// 6.5, TS 33.180 9.3), so that the procedures on either side see only clear ones.
//
// # Confidentiality
//
// Encrypted are the identities, access token and alert indicator of mcdata-info,
// the position and cells of location-info, and the URIs in the attributes of
// resource lists, PIDF and filters, with the one in a filter's XPath. Whatever
// arrives encrypted, in any XML body, is decrypted.
//
// # Integrity
//
// Each XML body gets a Content-ID, and an HMAC in an added signatures body. If a
// message has that body, or integrity is required, every XML body must have
// exactly one signature, every signature its body, and a known document its own
// media type.
//
// The standard signs each body alone, so it does not show that a body was removed
// with its signature, or came with it from another message. The Content-IDs
// written here name their message and its number of bodies, which shows both; in
// another vendor's messages neither can be seen. Nothing ties the XML to the SIP
// headers or the binary bodies, or notices a replay, and a message with no XML
// passes. Only TLS covers those.
//
// # Limits
//
// A document that is protected, or must be, is in UTF-8, has no DTD, and keeps to
// the limits of package mcxml. A message has at most [MaxSigned] signed bodies. A
// message/sip body is not looked into.
//
// Unconfirmed, because no vendor's example is known: the derivation of the keys
// and the identity that enters it, the identifiers of HMAC and digest, the domain
// of an encrypted URI, and the encryption within a filter.
package xmlsec

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
)

// The failures of [Unprotect] that are answered with 403 and their [Warning]. Any
// other says that the body is malformed, or wraps bodies.ErrTooLarge.
var (
	ErrIntegrity = errors.New("integrity protection check failed")
	ErrDecrypt   = errors.New("unable to decrypt XML content")
)

// Warning returns 139 or 140 for the error that calls for it.
func Warning(err error) (warning mcdata.Warning, found bool) {
	switch {
	case errors.Is(err, ErrIntegrity):
		return mcdata.WarnIntegrityFailed, true
	case errors.Is(err, ErrDecrypt):
		return mcdata.WarnCannotDecrypt, true
	}
	return 0, false
}

// Protection is a set of protections.
type Protection uint8

// The protections.
const (
	Confidentiality Protection = 1 << iota
	Integrity
)

// Options is what has been agreed with one peer or client.
type Options struct {
	// Keys are the SPKs or CSKs. The first is used to send, and all to receive:
	// during a change-over there are two.
	Keys []keys.Key

	// The MC service ID that enters the derivation of keys, when sending and as
	// tried when receiving. Under a CSK both are the client's MCData ID. Under an
	// SPK it is the PSI of the server that sends.
	SendAs      string
	ReceiveFrom []string

	Apply   Protection // by Protect
	Require Protection // by Unprotect, which undoes what it finds in any case
}

// Protect encrypts and then signs a body. One that has no XML is returned as it is.
func Protect(contentType string, body []byte, o Options) (string, []byte, error) {
	if o.Apply == 0 {
		return contentType, body, nil
	}
	if len(o.Keys) == 0 || o.Keys[0].IsZero() || o.SendAs == "" {
		return "", nil, errors.New("XML protection needs a key and the sender's identity")
	}
	parts, err := bodies.Split(contentType, body)
	switch {
	case err != nil:
		return "", nil, err
	case slices.ContainsFunc(parts, isSignatures):
		return "", nil, errors.New("body is already signed")
	case !slices.ContainsFunc(parts, isXML):
		return contentType, body, nil
	}
	key := derive(o.Keys[0], o.SendAs)
	if o.Apply&Confidentiality != 0 {
		if err := encrypt(parts, key); err != nil {
			return "", nil, err
		}
	}
	if o.Apply&Integrity != 0 {
		if parts, err = sign(parts, key); err != nil {
			return "", nil, err
		}
	}
	contentType, body = bodies.Join(parts)
	return contentType, body, nil
}

// Unprotect verifies and then decrypts a body, and removes its signatures. A
// missing signature that is required gives [ErrIntegrity], and a clear value that
// must be encrypted [ErrDecrypt]. A body that is not protected, and need not be,
// is returned as it is, without its XML being parsed. From any other, a location
// that is not readable XML is left out.
func Unprotect(contentType string, body []byte, o Options) (string, []byte, error) {
	parts, err := bodies.Split(contentType, body)
	if err != nil {
		return "", nil, err
	}
	signed := slices.ContainsFunc(parts, isSignatures)
	if !signed && o.Require == 0 && !slices.ContainsFunc(parts, seemsEncrypted) {
		return contentType, body, nil
	}
	known := o.receiving()
	if signed || o.Require&Integrity != 0 {
		if parts, err = verify(parts, known); err != nil {
			return "", nil, fmt.Errorf("%w: %w", ErrIntegrity, err)
		}
	}
	opened := make([]bodies.Part, 0, len(parts))
	for _, p := range parts {
		if !isXML(p) {
			opened = append(opened, p)
			continue
		}
		root, err := parse(p.Content)
		if err != nil && p.Type == bodies.TypeLocation {
			continue // an alert counts without a position
		} else if err != nil {
			return "", nil, fmt.Errorf("%.60s: %w", p.Type, err)
		}
		s := schemaOf(p.Type)
		if signed && s != schemaOfRoot(root) { // no signature covers the media type
			return "", nil, fmt.Errorf("%w: a body is not the %.60s that it is labelled", ErrIntegrity, p.Type)
		}
		d := decrypter{keys: known, schema: s, required: o.Require&Confidentiality != 0}
		if err := d.element(root); err != nil {
			return "", nil, fmt.Errorf("%w: %.60s: %w", ErrDecrypt, p.Type, err)
		}
		if d.changed {
			p.Content = serialise(root)
		}
		opened = append(opened, bodies.Part{Type: p.Type, Content: p.Content})
	}
	contentType, body = bodies.Join(opened)
	return contentType, body, nil
}

func isSignatures(p bodies.Part) bool { return p.Type == TypeSignatures }

func isXML(p bodies.Part) bool {
	return !isSignatures(p) &&
		(strings.HasSuffix(p.Type, "+xml") || strings.HasSuffix(p.Type, "/xml") || schemaOf(p.Type) != unknown)
}

func seemsEncrypted(p bodies.Part) bool {
	return isXML(p) && (bytes.Contains(p.Content, []byte("Encrypted")) || bytes.Contains(p.Content, []byte(";iv=")))
}

// xpk is an XPK as derived for one MC service ID.
type xpk struct {
	id              keys.ID
	cipher, signing keys.Secret
}

func derive(key keys.Key, service string) xpk {
	return xpk{key.ID(), key.XMLCipherKey(service), key.XMLSigningKey(service)}
}

func (k xpk) name() string { return toBase64(k.id.Bytes()) }

type xpks []xpk

func (o Options) receiving() (known xpks) {
	for _, key := range o.Keys {
		for _, service := range o.ReceiveFrom {
			if !key.IsZero() {
				known = append(known, derive(key, service))
			}
		}
	}
	return known
}

// named returns the keys that a name may mean. The name is optional (TS 24.282 D.1.3).
func (known xpks) named(name string) (xpks, error) {
	if name != "" {
		id := fromBase64(name)
		known = slices.DeleteFunc(slices.Clone(known), func(k xpk) bool { return !bytes.Equal(k.id.Bytes(), id) })
	}
	if len(known) == 0 {
		return nil, fmt.Errorf("key %.16q is not known", name)
	}
	return known, nil
}

func toBase64(b []byte) string { return base64.StdEncoding.EncodeToString(b) }

var plainBase64 = strings.NewReplacer("-", "+", "_", "/", "=", "", " ", "", "\t", "")

// fromBase64 takes either alphabet, padded or not, and returns nil for anything else.
func fromBase64(text string) []byte {
	b, err := base64.RawStdEncoding.Strict().DecodeString(plainBase64.Replace(text))
	if err != nil {
		return nil
	}
	return b
}
