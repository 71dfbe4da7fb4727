package xmlsec

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

const (
	nsEncryption = "http://www.w3.org/2001/04/xmlenc#"
	algAES128GCM = "http://www.w3.org/2009/xmlenc11#aes128-gcm"

	uriAlgorithm = "128-aes-gcm"
	uriDomain    = "@mc1-encryption.3gppnetwork.org"
	ivSize       = 12
)

// xpathLiteral matches a string, with its quotes.
var xpathLiteral = regexp.MustCompile(`"[^"]*"|'[^']*'`)

// aead puts a random IV before the ciphertext, as XML Encryption does.
func (k xpk) aead() cipher.AEAD {
	block, err := aes.NewCipher(k.cipher.Reveal())
	if err != nil {
		panic(err) // a derived key has the right size
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		panic(err)
	}
	return aead
}

func (k xpk) seal(plaintext []byte) []byte { return k.aead().Seal(nil, nil, plaintext, nil) }

func (known xpks) open(keyName string, sealed []byte) ([]byte, error) {
	candidates, err := known.named(keyName)
	if err != nil {
		return nil, err
	}
	for _, k := range candidates {
		if plaintext, err := k.aead().Open(nil, nil, sealed, nil); err == nil {
			return plaintext, nil
		}
	}
	return nil, errors.New("the ciphertext is damaged or under another key")
}

// encrypt replaces the content of the parts that have something to hide.
func encrypt(parts []bodies.Part, key xpk) error {
	for i, p := range parts {
		s := schemaOf(p.Type)
		if s == unknown {
			continue
		}
		root, err := parse(p.Content)
		if err != nil {
			return fmt.Errorf("%s: %w", p.Type, err)
		}
		key.encryptTree(root, s)
		if parts[i].Content = serialise(root); len(parts[i].Content) > mcxml.MaxSize {
			return fmt.Errorf("%w: %s exceeds %d octets once encrypted", bodies.ErrTooLarge, p.Type, mcxml.MaxSize)
		}
	}
	return nil
}

func (k xpk) encryptTree(e *etree.Element, s *schema) {
	for i, a := range e.Attr {
		if s.hides(e, a) {
			e.Attr[i].Value = k.encryptURI(a.Value)
		}
	}
	switch {
	case !hasContent(e):
	case slices.Contains(s.elements, e.Tag) || slices.Contains(s.optional, e.Tag):
		k.encryptContent(e)
	case e.Tag == s.xpath:
		setContent(e, etree.NewText(xpathLiteral.ReplaceAllStringFunc(textOf(e), func(literal string) string {
			return literal[:1] + k.encryptURI(literal[1:len(literal)-1]) + literal[:1]
		})))
	default:
		for _, c := range e.ChildElements() {
			k.encryptTree(c, s)
		}
	}
}

// encryptContent follows TS 24.282 6.5.2.3.3.
func (k xpk) encryptContent(e *etree.Element) {
	data := etree.NewElement("EncryptedData")
	data.CreateAttr("xmlns", nsEncryption)
	data.CreateAttr("Type", nsEncryption+"Content")
	addMethod(data, "EncryptionMethod", algAES128GCM)
	info := data.CreateElement("KeyInfo")
	info.CreateAttr("xmlns", nsSignature)
	info.CreateElement("KeyName").SetText(k.name())
	sealed := k.seal(write(new(bytes.Buffer), e.Child...))
	data.CreateElement("CipherData").CreateElement("CipherValue").SetText(toBase64(sealed))
	setContent(e, data)
	e.CreateAttr("type", "Encrypted")
}

// encryptURI follows TS 24.282 6.5.2.3.4.
func (k xpk) encryptURI(uri string) string {
	sealed := k.seal([]byte(uri))
	return "sip:" + toBase64(sealed[ivSize:]) + ";iv=" + toBase64(sealed[:ivSize]) +
		";key-id=" + k.name() + ";alg=" + uriAlgorithm + uriDomain
}

// decrypter decrypts one document.
type decrypter struct {
	keys     xpks
	schema   *schema
	required bool
	changed  bool
}

var errClear = errors.New("a sensitive value is in the clear")

func (d *decrypter) element(e *etree.Element) (err error) {
	for i, a := range e.Attr {
		if e.Attr[i].Value, err = d.uri(a.Value, d.schema.hides(e, a)); err != nil {
			return fmt.Errorf("attribute %.40q: %w", a.Key, err)
		}
	}
	switch {
	case e.SelectElement("EncryptedData") != nil || strings.EqualFold(e.SelectAttrValue("type", ""), "Encrypted"):
		err = d.content(e)
	case d.required && slices.Contains(d.schema.elements, e.Tag) && hasContent(e):
		err = errClear
	case e.Tag == d.schema.xpath:
		err = d.xpath(e)
	default:
		for _, c := range e.ChildElements() {
			if err := d.element(c); err != nil {
				return err
			}
		}
	}
	if err != nil {
		return fmt.Errorf("element %.40q: %w", e.Tag, err)
	}
	return nil
}

// content follows TS 24.282 6.5.2.4.2.
func (d *decrypter) content(e *etree.Element) error {
	data := child(e, "EncryptedData")
	if data.Tag == "" || len(e.ChildElements()) != 1 || textOf(e) != "" {
		return errors.New("it does not hold EncryptedData and nothing else")
	}
	if algorithm := algorithmOf(data, "EncryptionMethod"); algorithm != "" && algorithm != algAES128GCM {
		return fmt.Errorf("algorithm %.80q is not supported", algorithm)
	}
	sealed := fromBase64(textOf(child(data, "CipherData", "CipherValue")))
	plaintext, err := d.keys.open(textOf(child(data, "KeyInfo", "KeyName")), sealed)
	if err != nil {
		return err
	}
	fragment, err := parse(slices.Concat([]byte("<content>"), plaintext, []byte("</content>")))
	if err != nil {
		return errors.New("the plaintext is not XML content")
	}
	tokens := slices.Clone(fragment.Child)
	setContent(fragment) // detaching them one by one from the front would be quadratic
	setContent(e, tokens...)
	if e.SelectAttr("type") != nil {
		e.CreateAttr("type", "Normal")
	}
	d.changed = true
	return nil
}

func (d *decrypter) xpath(e *etree.Element) error {
	var failure error
	setContent(e, etree.NewText(xpathLiteral.ReplaceAllStringFunc(textOf(e), func(literal string) string {
		quote := literal[:1]
		uri, err := d.uri(literal[1:len(literal)-1], true)
		if err == nil && strings.Contains(uri, quote) {
			err = errors.New("a URI holds the quote that surrounds it")
		}
		if failure == nil {
			failure = err
		}
		return quote + uri + quote
	})))
	return failure
}

// uri follows TS 24.282 6.5.2.4.3, and returns a clear value as it is. One without
// a colon is no URI, like the tuple ID that the standard's example leaves clear.
func (d *decrypter) uri(value string, sensitive bool) (string, error) {
	trimmed := strings.TrimSpace(value)
	end := len(trimmed) - len(uriDomain)
	if end < 0 || !strings.EqualFold(trimmed[end:], uriDomain) {
		if d.required && sensitive && strings.Contains(value, ":") {
			return "", errClear
		}
		return value, nil
	}
	_, user, _ := strings.Cut(trimmed[:end], ":")
	ciphertext, parameters, _ := strings.Cut(user, ";")
	var iv []byte
	var keyName string
	for parameter := range strings.SplitSeq(parameters, ";") {
		switch name, value, _ := strings.Cut(parameter, "="); name {
		case "iv":
			iv = fromBase64(value)
		case "key-id", "xpk-id": // the standard's examples have both
			keyName = value
		case "alg":
			if !strings.EqualFold(value, uriAlgorithm) {
				return "", fmt.Errorf("algorithm %.40q is not supported", value)
			}
		}
	}
	if len(iv) != ivSize {
		return "", fmt.Errorf("the IV does not have %d octets", ivSize)
	}
	plaintext, err := d.keys.open(keyName, append(iv, fromBase64(ciphertext)...))
	d.changed = true
	return string(plaintext), err
}
