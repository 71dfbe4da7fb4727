package xmlsec

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// schema is what is sensitive in one kind of document (TS 24.282 4.6). Names are
// matched at any depth and in any namespace, so that no spelling which a decoder
// accepts escapes a requirement.
type schema struct {
	types      []string
	root       string
	elements   []string
	optional   []string // elements that are encrypted, but accepted in the clear
	attributes []string // as element@attribute
	xpath      string   // the element whose text selects by a URI
}

var unknown = new(schema)

var schemas = []*schema{
	{
		types: []string{bodies.TypeInfo}, root: "mcdatainfo",
		elements: []string{
			"mcdata-access-token", "mcdata-request-uri", "mcdata-calling-user-id", "mcdata-called-party-id",
			"mcdata-calling-group-id", "alert-ind", "originated-by", "mcdata-client-id", "functional-alias-URI",
			"called-functional-alias-URI", "partner-mcdata-id", "primary-mcdata-id",
			"mcdata-calling-user-identity", "mcdata-calling-userid", // as the standards also spell it
		},
		optional: []string{"mcdata-controller-psi", "migration-auth-result"},
	},
	{
		types: []string{bodies.TypeLocation}, root: "location-info",
		elements: []string{
			"longitude", "latitude", "altitude", "horizontalaccuracy", "verticalaccuracy",
			"CurrentServingEcgi", "NeighbouringEcgi", "MbmsSaId", "MbsfnArea",
			"CurrentServingNcgi", "CL_NeighbouringNcgi", "CL_5GMbsfsaArea", "CL_BearingAndSpeed",
		},
	},
	{
		types: []string{bodies.TypeResourceLists, "application/resource-lists"}, root: "resource-lists",
		attributes: []string{"entry@uri"},
	},
	{
		types: []string{bodies.TypePresence}, root: "presence",
		attributes: []string{
			"presence@entity", "tuple@id", "affiliation@group", "affiliation@client",
			"functionalAlias@functionalAliasID", "functionalAlias@user",
		},
	},
	{types: []string{bodies.TypeFilter}, root: "filter-set", attributes: []string{"filter@uri"}, xpath: "include"},
	{types: []string{bodies.TypeSettings}, root: "poc-settings"},
}

func findSchema(matches func(*schema) bool) *schema {
	if i := slices.IndexFunc(schemas, matches); i >= 0 {
		return schemas[i]
	}
	return unknown
}

func schemaOf(mediaType string) *schema {
	return findSchema(func(s *schema) bool { return slices.Contains(s.types, mediaType) })
}

func schemaOfRoot(root *etree.Element) *schema {
	return findSchema(func(s *schema) bool { return s.root == root.Tag })
}

func (s *schema) hides(e *etree.Element, a etree.Attr) bool {
	return a.Space == "" && slices.Contains(s.attributes, e.Tag+"@"+a.Key)
}

// parse returns a document's root.
func parse(document []byte) (*etree.Element, error) {
	if len(document) > mcxml.MaxSize {
		return nil, fmt.Errorf("%w: XML of more than %d octets", bodies.ErrTooLarge, mcxml.MaxSize)
	}
	d := etree.NewDocument()
	d.ReadSettings = etree.ReadSettings{MaxDepth: mcxml.MaxDepth, PreserveDuplicateAttrs: true}
	// Some senders count the NUL that ends a C string.
	err := d.ReadFromBytes(bytes.TrimRight(bytes.TrimPrefix(document, []byte("\uFEFF")), "\x00"))
	if err != nil || len(d.ChildElements()) != 1 { // the parser's own error may quote the content
		return nil, fmt.Errorf("XML is not well formed, not UTF-8, or nested more than %d deep", mcxml.MaxDepth)
	}
	return d.Root(), checkLimits(&d.Element)
}

func checkLimits(e *etree.Element) error {
	if len(e.Attr) > mcxml.MaxAttributes {
		return fmt.Errorf("an XML element has more than %d attributes", mcxml.MaxAttributes)
	}
	for _, token := range e.Child {
		switch token := token.(type) {
		case *etree.Directive:
			return errors.New("XML has a DTD")
		case *etree.Element:
			if err := checkLimits(token); err != nil {
				return err
			}
		}
	}
	return nil
}

// write escapes canonically, which alone keeps line ends and tabs through a parser.
func write(b *bytes.Buffer, tokens ...etree.Token) []byte {
	for _, token := range tokens {
		token.WriteTo(b, &etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true})
	}
	return b.Bytes()
}

func serialise(root *etree.Element) []byte {
	return write(bytes.NewBufferString(`<?xml version="1.0" encoding="UTF-8"?>`+"\n"), root)
}

// child follows a path of names in any namespace. It returns an empty element
// unless each step has exactly one match.
func child(e *etree.Element, path ...string) *etree.Element {
	for _, name := range path {
		matches := e.SelectElements(name)
		if len(matches) != 1 {
			return etree.NewElement("")
		}
		e = matches[0]
	}
	return e
}

// textOf returns all the character data directly within an element, trimmed.
func textOf(e *etree.Element) string {
	var text strings.Builder
	for _, token := range e.Child {
		if data, ok := token.(*etree.CharData); ok {
			text.WriteString(data.Data)
		}
	}
	return strings.TrimSpace(text.String())
}

func hasContent(e *etree.Element) bool { return textOf(e) != "" || len(e.ChildElements()) > 0 }

func setContent(e *etree.Element, tokens ...etree.Token) {
	for len(e.Child) > 0 {
		e.RemoveChildAt(len(e.Child) - 1)
	}
	for _, token := range tokens {
		e.AddChild(token)
	}
}

func algorithmOf(e *etree.Element, method string) string {
	return child(e, method).SelectAttrValue("Algorithm", "")
}

func addMethod(e *etree.Element, method, algorithm string) {
	e.CreateElement(method).CreateAttr("Algorithm", algorithm)
}
