// Package bodies codes the body of an MCData SIP message (TS 24.282 6.4): one
// MIME body, or several in a multipart.
//
// [Split] and [Join] deal in parts, and keep every octet of them. [Decode] and
// [Set.Encode] are the typed view that procedures use. What is decoded shares
// memory with the input.
//
// Accepted are any boundary, quoted or not, bare line feeds, a Content-Length
// in a part, base64 and quoted-printable parts, and multiparts within
// multiparts. A multipart without its closing boundary is refused, as is a body
// beyond [MaxSize], [MaxParts] or [MaxDepth].
package bodies

import "errors"

// The media types of MCData signalling.
const (
	TypeInfo          = "application/vnd.3gpp.mcdata-info+xml"
	TypeResourceLists = "application/resource-lists+xml"
	TypeSignalling    = "application/vnd.3gpp.mcdata-signalling"
	TypePayload       = "application/vnd.3gpp.mcdata-payload"
	TypeFile          = "application/vnd.3gpp.mcdata-file"
	TypeLocation      = "application/vnd.3gpp.mcdata-location-info+xml"
	TypePresence      = "application/pidf+xml"
	TypeFilter        = "application/simple-filter+xml"
	TypeInterworking  = "application/vnd.3gpp.interworking-data"
	TypeSettings      = "application/poc-settings+xml"
	TypeMIKEY         = "application/mikey"
	TypeSDP           = "application/sdp"
	TypeSIP           = "message/sip"
)

// The limits on a body that is decoded.
const (
	MaxSize  = 1 << 20 // octets
	MaxParts = 256     // in all, at any depth
	MaxDepth = 3       // multiparts within multiparts
)

// ErrTooLarge says that a body exceeds one of the limits.
var ErrTooLarge = errors.New("body is too large")

// Part is one MIME body.
type Part struct {
	Type    string // from Split: in lower case, without parameters
	Content []byte
	ID      string // the Content-ID without its brackets; only a part of a multipart has one
}
