package communication

import (
	"context"
	"strings"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// Package is an info package (RFC 6086).
type Package string

// The packages of annex H and 6.3.7.1.10.
const (
	ReleasePackage Package = "g.3gpp.mcdata-com-release"
	InfoPackage    Package = "g.3gpp.mcdata-info"
)

const badInfoPackage = 469

var recvInfo = sipnet.Header{Name: "Recv-Info", Value: string(ReleasePackage + ", " + InfoPackage)}

// PackageOf returns that of an INFO.
func PackageOf(r *mcnet.Request) Package {
	name, _ := sipnet.ParseParams(r.Headers.Get("Info-Package"))
	return Package(strings.ToLower(name))
}

// Inform sends an INFO.
func (l *Leg) Inform(ctx context.Context, p Package, set bodies.Set, headers ...sipnet.Header) error {
	headers = append(headers, sipnet.Header{Name: "Info-Package", Value: string(p)}, sipnet.Header{Name: "Content-Disposition", Value: "Info-Package"})
	return l.do(ctx, "INFO", set, headers)
}

// InformOfRelease sends a COMMUNICATION RELEASE message.
func (l *Leg) InformOfRelease(ctx context.Context, message tlv.Release, headers ...sipnet.Header) error {
	encoded, err := message.Encode()
	if err != nil {
		return err
	}
	return l.Inform(ctx, ReleasePackage, bodies.Set{Signalling: [][]byte{encoded}}, headers...)
}

// ReleaseIn returns the message in an INFO of the release package. It is zero if
// the INFO has a DATA PAYLOAD instead.
func ReleaseIn(r *mcnet.Request) (message tlv.Release, err error) {
	switch {
	case PackageOf(r) != ReleasePackage:
		return message, &mcnet.Refusal{Status: badInfoPackage, Reason: "unknown info package", Headers: sipnet.Headers{recvInfo}}
	case len(r.Signalling) == 1:
		message, err = tlv.DecodeRelease(r.Signalling[0])
	case r.Payload != nil:
		_, err = tlv.DecodeData(r.Payload)
	default:
		return message, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnMissingBodies)
	}
	if err != nil {
		return message, mcnet.Because(mcnet.BadRequest, err.Error())
	}
	return message, nil
}

// ReasonIn returns the text of a Reason header (RFC 3326), or "".
func ReasonIn(headers sipnet.Headers) string {
	_, params := sipnet.ParseParams(headers.Get("Reason"))
	text, _ := params.Get("text")
	return text
}
