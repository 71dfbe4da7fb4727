package xmlsec

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"
	"github.com/russellhaering/goxmldsig/etreeutils"

	"github.com/iwfd/iwfd/mcdata/bodies"
)

// TypeSignatures is the media type of the signatures body (TS 24.379 F.6).
const TypeSignatures = "application/vnd.3gpp.mcptt-signed+xml"

// MaxSigned is the most XML bodies in a signed message.
const MaxSigned = 16

// maxSignatures bounds, in octets, the work of canonicalising for a stranger.
const maxSignatures = MaxSigned * 2 << 10

const (
	nsSignatures  = "urn:3gpp:ns:mcpttSignedDoc:1.0"
	nsSignature   = "http://www.w3.org/2000/09/xmldsig#"
	algHMACSHA256 = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
	algSHA256     = nsEncryption + "sha256"

	// ownDomain ends a Content-ID of the form number.total.message.
	ownDomain = "@iwfd.invalid"
)

func (k xpk) mac(signedInfo []byte) []byte {
	mac := hmac.New(sha256.New, k.signing.Reveal())
	mac.Write(signedInfo)
	return mac.Sum(nil)
}

func digest(p bodies.Part) []byte {
	sum := sha256.Sum256(p.Content)
	return sum[:]
}

func xmlParts(parts []bodies.Part) (found []*bodies.Part, err error) {
	for i, p := range parts {
		if isXML(p) {
			found = append(found, &parts[i])
		}
	}
	if len(found) > MaxSigned {
		return nil, fmt.Errorf("more than %d XML bodies", MaxSigned)
	}
	return found, nil
}

// sign names the XML parts and appends their signatures (TS 24.282 6.5.3.3.3).
func sign(parts []bodies.Part, key xpk) ([]bodies.Part, error) {
	documents, err := xmlParts(parts)
	if err != nil {
		return nil, err
	}
	root := etree.NewElement("signatures")
	root.CreateAttr("xmlns", nsSignatures)
	message := rand.Text()
	for i, p := range documents {
		p.ID = fmt.Sprintf("%d.%d.%s%s", i+1, len(documents), message, ownDomain)
		signature := root.CreateElement("Signature")
		signature.CreateAttr("xmlns", nsSignature)
		info := signature.CreateElement("SignedInfo")
		addMethod(info, "CanonicalizationMethod", string(dsig.CanonicalXML10RecAlgorithmId))
		addMethod(info, "SignatureMethod", algHMACSHA256)
		reference := info.CreateElement("Reference")
		reference.CreateAttr("URI", "cid:"+p.ID)
		addMethod(reference, "DigestMethod", algSHA256)
		reference.CreateElement("DigestValue").SetText(toBase64(digest(*p)))
		octets, err := canonical(info)
		if err != nil {
			return nil, err
		}
		signature.CreateElement("SignatureValue").SetText(toBase64(key.mac(octets)))
		signature.CreateElement("KeyInfo").CreateElement("KeyName").SetText(key.name())
	}
	return append(parts, bodies.Part{Type: TypeSignatures, Content: serialise(root)}), nil
}

// canonical returns a SignedInfo in the form that it names.
func canonical(info *etree.Element) ([]byte, error) {
	prefixes := child(info, "CanonicalizationMethod", "InclusiveNamespaces").SelectAttrValue("PrefixList", "")
	algorithm := algorithmOf(info, "CanonicalizationMethod")
	for _, c := range [...]dsig.Canonicalizer{
		dsig.MakeC14N10RecCanonicalizer(),
		dsig.MakeC14N10WithCommentsCanonicalizer(),
		dsig.MakeC14N11Canonicalizer(),
		dsig.MakeC14N11WithCommentsCanonicalizer(),
		dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList(prefixes),
		dsig.MakeC14N10ExclusiveWithCommentsCanonicalizerWithPrefixList(prefixes),
	} {
		if string(c.Algorithm()) != algorithm {
			continue
		}
		// Not every canonicaliser takes in the namespaces that an element inherits.
		inherited, err := etreeutils.NSBuildParentContext(info)
		if err == nil {
			info, err = etreeutils.NSDetatch(inherited, info)
		}
		if err != nil {
			return nil, errors.New("SignedInfo has faulty namespaces or is too large")
		}
		return c.Canonicalize(info)
	}
	return nil, fmt.Errorf("canonicalisation %.80q is not supported", algorithm)
}

// verify pairs the XML parts with their signatures, one to one, and returns the
// parts without the signatures body (TS 24.282 6.5.3.4.2).
func verify(parts []bodies.Part, known xpks) ([]bodies.Part, error) {
	var references []*etree.Element
	if i := slices.IndexFunc(parts, isSignatures); i >= 0 {
		var err error
		if references, err = authenticReferences(parts[i].Content, known); err != nil {
			return nil, err
		}
		if parts = slices.Delete(parts, i, i+1); slices.ContainsFunc(parts, isSignatures) {
			return nil, errors.New("more than one signatures body")
		}
	}
	documents, err := xmlParts(parts)
	if err != nil {
		return nil, err
	}
	if len(references) != len(documents) {
		return nil, fmt.Errorf("%d XML bodies but %d signed", len(documents), len(references))
	}
	for i, p := range documents {
		at := slices.IndexFunc(references, func(r *etree.Element) bool { return refersTo(r, p.ID) })
		if at < 0 || slices.ContainsFunc(documents[:i], func(q *bodies.Part) bool { return q.ID == p.ID }) {
			return nil, fmt.Errorf("%.60s has no signature of its own", p.Type)
		}
		r := references[at]
		if algorithmOf(r, "DigestMethod") != algSHA256 || r.SelectElement("Transforms") != nil {
			return nil, errors.New("a digest is not plain SHA-256")
		}
		if !bytes.Equal(fromBase64(textOf(child(r, "DigestValue"))), digest(*p)) {
			return nil, fmt.Errorf("%.60s is not what was signed", p.Type)
		}
	}
	return parts, checkTogether(documents)
}

// refersTo reads a cid URL (RFC 2392), in which some senders keep the brackets.
func refersTo(reference *etree.Element, contentID string) bool {
	escaped, found := strings.CutPrefix(reference.SelectAttrValue("URI", ""), "cid:")
	id, err := url.PathUnescape(escaped)
	return found && err == nil && contentID != "" && strings.Trim(id, "<>") == contentID
}

// checkTogether confirms that bodies named by sign are all those of one message.
func checkTogether(documents []*bodies.Part) error {
	at := slices.IndexFunc(documents, func(p *bodies.Part) bool { return strings.HasSuffix(p.ID, ownDomain) })
	if at < 0 {
		return nil
	}
	_, common, _ := strings.Cut(documents[at].ID, ".")
	stranger := func(p *bodies.Part) bool { return !strings.HasSuffix(p.ID, "."+common) }
	if !strings.HasPrefix(common, fmt.Sprintf("%d.", len(documents))) || slices.ContainsFunc(documents, stranger) {
		return errors.New("a signed body is missing or comes from another message")
	}
	return nil
}

// authenticReferences checks every signature, and returns what they cover.
func authenticReferences(document []byte, known xpks) (references []*etree.Element, err error) {
	if len(document) > maxSignatures {
		return nil, fmt.Errorf("signatures body has more than %d octets", maxSignatures)
	}
	root, err := parse(document)
	if err != nil {
		return nil, err
	}
	for _, signature := range root.SelectElements("Signature") {
		info := child(signature, "SignedInfo")
		if algorithm := algorithmOf(info, "SignatureMethod"); algorithm != algHMACSHA256 {
			return nil, fmt.Errorf("signature method %.80q is not supported", algorithm)
		}
		candidates, err := known.named(textOf(child(signature, "KeyInfo", "KeyName")))
		if err != nil {
			return nil, err
		}
		octets, err := canonical(info)
		if err != nil {
			return nil, err
		}
		value := fromBase64(textOf(child(signature, "SignatureValue")))
		if !slices.ContainsFunc(candidates, func(k xpk) bool { return hmac.Equal(k.mac(octets), value) }) {
			return nil, errors.New("a signature is damaged or under another key")
		}
		references = append(references, info.SelectElements("Reference")...)
	}
	return references, nil
}
