// Package mcxml codes the XML documents of MCData signalling (TS 24.282): general
// information, resource lists, affiliation and its filter, location reports and
// service settings.
//
// Decoding is liberal. A document may have any prefixes and white space, a byte
// order mark, and be in UTF-8, UTF-16 or ISO 8859-1. An element without a
// namespace is taken to be in the right one, and a value may stand bare or in
// its wrapper. Unknown elements and attributes are ignored, as is everything in
// a foreign namespace. Refused are a document that is not well formed, has a
// DTD, or exceeds [MaxSize], [MaxDepth] or [MaxAttributes], and a malformed
// value of a field. Encrypted content gives [ErrEncrypted].
//
// Encoding is strict and cannot fail: it follows the standard's schemas, leaves
// out what is zero, and writes U+FFFD for a character that XML cannot hold.
package mcxml

import "errors"

// The limits on a document that is decoded.
const (
	MaxSize       = 256 << 10 // octets
	MaxDepth      = 32        // elements within elements
	MaxAttributes = 32        // of one element, with its namespace declarations
)

// ErrEncrypted says that a value is confidentiality protected (TS 24.282 6.5.2).
var ErrEncrypted = errors.New("XML content is encrypted")
