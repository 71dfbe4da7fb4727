package mcnet

import (
	"bytes"
	"cmp"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// Request is a received request with its bodies decoded. Only a SIP MESSAGE has a Kind.
type Request struct {
	*sipnet.Incoming
	*Message
	// Target is the Request-URI.
	Target mcdata.ID
	// Asserted is the P-Asserted-Identity, or failing that the From.
	Asserted mcdata.ID
	// Peers are those that the source address is trusted for. Several may share a SIP core.
	Peers []*Peer
	// Shield is that of the hop. It has been removed from the bodies, and goes on the response.
	Shield *Shield
	// OverMedia says that this MESSAGE stands for an INVITE and its MSRP content.
	OverMedia bool
	// onward is set by [Node.StepAside].
	onward func()
	// contacts are the services named in Accept-Contact.
	contacts []mcdata.Service
}

func parseHead(in *sipnet.Incoming) *Request {
	r := &Request{Incoming: in, Message: &Message{}, contacts: contactServices(in.Headers)}
	r.Target, _ = mcdata.ParseID(in.URI) // what is no URI names nothing that we serve
	asserted, _ := sipnet.ParseNameAddr(in.Headers.Get("P-Asserted-Identity"))
	r.Asserted, _ = mcdata.ParseID(cmp.Or(asserted, in.From.URI))
	return r
}

// Parse decodes and classifies a request. Its error is a [Refusal].
func Parse(in *sipnet.Incoming) (*Request, error) {
	r := parseHead(in)
	set, err := bodies.Decode(in.ContentType, in.Body)
	hadInfo := set.Info != nil
	if r.Set = set; !hadInfo {
		r.Info = &mcxml.Info{}
	}
	if err == nil && in.Method == "MESSAGE" {
		if r.Kind, err = r.classify(hadInfo); err == nil {
			err = r.Decode()
		}
	}
	switch _, refused := errors.AsType[*Refusal](err); {
	case err == nil || refused:
		return r, err
	case errors.Is(err, bodies.ErrTooLarge):
		return r, Because(TooLarge, err.Error())
	case errors.Is(err, mcxml.ErrEncrypted):
		return r, Refuse(Forbidden, mcdata.WarnCannotDecrypt)
	case errors.Is(err, tlv.ErrProtected):
		return r, Because(NotAcceptable, "the signalling is protected, and no key has been agreed for that")
	default:
		return r, Because(BadRequest, err.Error())
	}
}

// classify is TS 24.282 6.3.1.1 with the additions of TS 29.582 6.3.1.1.
func (r *Request) classify(hadInfo bool) (Kind, error) {
	var signalling tlv.MessageType
	if len(r.Signalling) > 0 {
		signalling = tlv.TypeOf(r.Signalling[0])
	}
	switch info := r.Info; {
	case info.AlertReceived != mcxml.Absent || info.EmergencyReceived != mcxml.Absent:
		return Receipt, nil
	case r.Signalling == nil && (info.Alert != mcxml.Absent || info.Emergency != mcxml.Absent):
		return Alert, nil
	case r.IsFor(mcdata.ServiceSDS) && signalling == tlv.TypeNotification:
		return Disposition, nil
	case r.Interworking != nil && (r.IsFor(mcdata.ServiceMCData) || r.IsFor(mcdata.ServiceSDS)):
		return SecurityData, nil
	case r.IsFor(mcdata.ServiceSDS) && hadInfo && r.Signalling != nil && r.Payload != nil:
		return SDS, nil
	case r.IsFor(mcdata.ServiceSDS) || r.IsFor(mcdata.ServiceMCData):
		return "", Refuse(Forbidden, mcdata.WarnMissingBodies)
	case r.IsFor(mcdata.ServiceFD):
		return FD, nil
	default:
		return "", Because(Forbidden, "not an MCData request")
	}
}

// IsFor reports whether both Accept-Contact and the service header name a service.
func (r *Request) IsFor(service mcdata.Service) bool { return r.Accepts(service) && r.Asserts(service) }

// Accepts reports whether Accept-Contact names a service.
func (r *Request) Accepts(service mcdata.Service) bool { return slices.Contains(r.contacts, service) }

// Asserts reports whether the service header names a service. The standards
// spell that header in three ways.
func (r *Request) Asserts(service mcdata.Service) bool {
	for _, name := range []string{"P-Asserted-Service", "P-Preferred-Service", "P-Asserted-Service-Id"} {
		for value := range r.Headers.Elements(name) {
			if strings.EqualFold(value, string(service)) {
				return true
			}
		}
	}
	return false
}

// Event returns the event package of a PUBLISH, SUBSCRIBE or NOTIFY.
func (r *Request) Event() string {
	event, _ := sipnet.ParseParams(r.Headers.Get("Event"))
	return strings.ToLower(event)
}

// PeerOf returns the peer that sent the request, if it may speak for the user.
func (r *Request) PeerOf(user mcdata.ID) *Peer {
	for _, p := range r.Peers {
		if slices.Contains(p.Domains, user.Domain()) {
			return p
		}
	}
	return nil
}

// Peer returns the peer that most likely sent the request, or nil for a client.
func (r *Request) Peer() *Peer {
	for _, p := range r.Peers {
		if r.asserts(p) {
			return p
		}
	}
	if p := r.PeerOf(cmp.Or(r.Info.CallingGroup, r.Info.CallingUser)); p != nil || len(r.Peers) == 0 {
		return p
	}
	return r.Peers[0]
}

// Via names where the request came from, for the operator.
func (r *Request) Via() string {
	if p := r.Peer(); p != nil {
		return p.Name
	}
	return r.Source.String()
}

func contactServices(headers sipnet.Headers) (services []mcdata.Service) {
	for contact := range headers.Elements("Accept-Contact") {
		if contact == sdsContact.Value { // as nearly all are
			services = append(services, mcdata.ServiceSDS)
			continue
		}
		_, params := sipnet.ParseParams(contact)
		if refs, ok := params.Get("+g.3gpp.icsi-ref"); ok {
			refs, _ = url.PathUnescape(refs)
			for ref := range strings.SplitSeq(refs, ",") {
				services = append(services, mcdata.Service(strings.ToLower(strings.TrimSpace(ref))))
			}
		}
	}
	return services
}

// Urgent reports whether a body may be an emergency notification, without decoding it.
// Encryption hides an element's content, but not its name.
func Urgent(body []byte) bool {
	for {
		before, after, found := bytes.Cut(body, []byte("-ind"))
		if !found || bytes.HasSuffix(before, []byte("alert")) || bytes.HasSuffix(before, []byte("emergency")) {
			return found
		}
		body = after
	}
}
