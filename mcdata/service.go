package mcdata

import "strings"

// Service is an IMS communication service identifier (ICSI), as it stands in a
// P-Asserted-Service header field.
type Service string

// The MCData services.
const (
	ServiceMCData Service = icsiPrefix + "mcdata"
	ServiceSDS    Service = icsiPrefix + "mcdata.sds"
	ServiceFD     Service = icsiPrefix + "mcdata.fd"
	ServiceIPConn Service = icsiPrefix + "mcdata.ipconn"
)

const icsiPrefix = "urn:urn-7:3gpp-service.ims.icsi."

// FeatureTag returns the service's media feature tag, such as
// "g.3gpp.mcdata.sds". In a header field a "+" goes before it (RFC 3840).
func (s Service) FeatureTag() string {
	return "g.3gpp." + strings.TrimPrefix(string(s), icsiPrefix)
}

// ICSIRef returns the value of the g.3gpp.icsi-ref feature tag, without quotes.
// Its escapes are upper case, as some servers match no others.
func (s Service) ICSIRef() string { return strings.ReplaceAll(string(s), ":", "%3A") }
