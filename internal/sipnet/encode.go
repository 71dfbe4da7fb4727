package sipnet

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// ownHeaders are written from the fields of a message, never from its Headers.
var ownHeaders = []string{"Via", "From", "To", "Call-ID", "CSeq", "Content-Type", "Content-Length"}

// dialogMethods can form a dialog (RFC 3261 12.1, RFC 6665 4.4.1, RFC 3515).
var dialogMethods = []string{"SUBSCRIBE", "NOTIFY", "INVITE", "REFER"}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// complete fills in what the sender left empty, and checks the result.
func (r *Request) complete(over Transport) error {
	if r.From.Tag == "" {
		r.From.Tag = NewTag()
	}
	if r.CallID == "" {
		r.CallID = newCallID()
	}
	r.To.URI, r.CSeq = cmp.Or(r.To.URI, r.URI), cmp.Or(r.CSeq, firstCSeq)
	switch {
	case !isToken(r.Method) || r.Method == "ACK" || r.Method == "CANCEL":
		return invalid("cannot send method %q", r.Method)
	case !isURI(r.URI):
		return invalid("bad Request-URI %q", r.URI)
	case !r.From.valid():
		return invalid("bad From %q", r.From)
	case !r.To.valid():
		return invalid("bad To %q", r.To)
	case !isWord(r.CallID, ""):
		return invalid("bad Call-ID %q", r.CallID)
	}
	if route, _ := ParseNameAddr(r.Headers.Get("Route")); over != TLS && (hasPrefixFold(r.URI, "sips:") || hasPrefixFold(route, "sips:")) {
		return fmt.Errorf("a sips: URI must not travel in clear text: %w", ErrNoTLS) // RFC 3261 26.2.2
	}
	return checkContent(r.Headers, r.ContentType, r.Body)
}

func (r *Response) check() error {
	switch {
	case r.Status < 200 || r.Status > 699:
		return invalid("%d is not a final status", r.Status)
	case !isLine(r.Reason):
		return invalid("CR, LF or NUL in the reason phrase")
	case r.ToTag != "" && !isTag(r.ToTag):
		return invalid("bad To tag %q", r.ToTag)
	}
	return checkContent(r.Headers, r.ContentType, r.Body)
}

// checkContent never quotes a value, which may be a password or a user's text.
func checkContent(headers Headers, contentType string, body []byte) error {
	for _, h := range headers {
		if !isToken(h.Name) {
			return invalid("bad header name %q", h.Name)
		}
		if !isLine(h.Value) {
			return invalid("CR, LF or NUL in header %s", h.Name)
		}
	}
	if !isLine(contentType) || contentType == "" && len(body) > 0 {
		return invalid("missing or bad Content-Type")
	}
	return nil
}

// checkSize holds what we send to the limits that we set for others.
func (f flow) checkSize(octets, body []byte) error {
	limit := maxMessage
	if f.stream == nil {
		limit = maxDatagram
	}
	if len(octets) > limit || len(octets)-len(body) > maxHead {
		return fmt.Errorf("%w: %d octets", ErrTooLarge, len(octets))
	}
	return nil
}

// encode writes a completed request. viaPrefix is the Via up to its parameters.
func (r *Request) encode(viaPrefix, branch string) []byte {
	size := 256 + len(viaPrefix) + len(r.URI) + len(r.From.URI) + len(r.To.URI) + len(r.CallID) + len(r.ContentType)
	for _, h := range r.Headers {
		size += len(h.Name) + len(h.Value) + len(": \r\n")
	}
	b := make([]byte, 0, size+len(r.Body))
	b = appendAll(b, r.Method, " ", r.URI, " "+version+"\r\nVia: ", viaPrefix, ";branch=", branch, ";rport\r\n")
	if r.Headers.Get("Max-Forwards") == "" {
		b = append(b, "Max-Forwards: 70\r\n"...)
	}
	b = appendAll(b, "From: <", r.From.URI, ">;tag=", r.From.Tag, "\r\nTo: <", r.To.URI, ">")
	if r.To.Tag != "" {
		b = appendAll(b, ";tag=", r.To.Tag)
	}
	b = appendAll(b, "\r\nCall-ID: ", r.CallID, "\r\nCSeq: ")
	b = strconv.AppendUint(b, uint64(r.CSeq), 10)
	b = appendAll(b, " ", r.Method, "\r\n")
	return appendContent(b, r.Headers, r.ContentType, r.Body)
}

// appendResponse writes a checked response (RFC 3261 8.2.6). It copies the
// request's headers as text, so that it can also answer a damaged request.
func (in *Incoming) appendResponse(b []byte, res *Response) []byte {
	b = strconv.AppendInt(append(b, version+" "...), int64(res.Status), 10)
	b = appendAll(b, " ", cmp.Or(res.Reason, reasonFor(res.Status)), "\r\n")
	formsDialog := res.Status/100 == 2 && slices.Contains(dialogMethods, in.Method) && res.Headers.Get("Record-Route") == ""
	top := true
	for _, h := range in.Headers {
		switch {
		case top && h.is("Via"):
			b, top = in.appendTopVia(b, h.Value), false
		case h.is("To"):
			b = appendAll(b, "To: ", h.Value)
			_, params := ParseNameAddr(h.Value)
			if _, tagged := params.Get("tag"); !tagged && res.ToTag != "" {
				b = appendAll(b, ";tag=", res.ToTag)
			}
			b = append(b, "\r\n"...)
		case h.is("Via"), h.is("From"), h.is("Call-ID"), h.is("CSeq"), formsDialog && h.is("Record-Route"):
			b = appendAll(b, longName(h.Name), ": ", h.Value, "\r\n")
		}
	}
	return appendContent(b, res.Headers, res.ContentType, res.Body)
}

// appendTopVia records where the request came from (RFC 3261 18.2.1, RFC 3581 4).
func (in *Incoming) appendTopVia(b []byte, value string) []byte {
	first, others := cut(value, ',')
	sent, params := cut(first, ';')
	b = appendAll(b, "Via: ", sent)
	for params != "" {
		var param string
		param, params = cut(params, ';')
		switch name, _ := cut(param, '='); {
		case strings.EqualFold(name, "rport"):
			b = strconv.AppendUint(append(b, ";rport="...), uint64(in.Source.Port), 10)
		case !strings.EqualFold(name, "received"):
			b = appendAll(b, ";", param)
		}
	}
	if ip, _, _ := strings.Cut(in.Source.Host, "%"); in.via.rport || in.via.host != ip {
		b = appendAll(b, ";received=", ip)
	}
	if others != "" {
		b = appendAll(b, ", ", others)
	}
	return append(b, "\r\n"...)
}

func appendContent(b []byte, headers Headers, contentType string, body []byte) []byte {
	for _, h := range headers {
		if !slices.ContainsFunc(ownHeaders, h.is) {
			b = appendAll(b, h.Name, ": ", h.Value, "\r\n")
		}
	}
	if contentType != "" {
		b = appendAll(b, "Content-Type: ", contentType, "\r\n")
	}
	b = strconv.AppendInt(append(b, "Content-Length: "...), int64(len(body)), 10)
	return append(append(b, "\r\n\r\n"...), body...)
}

func appendAll(b []byte, parts ...string) []byte {
	for _, part := range parts {
		b = append(b, part...)
	}
	return b
}
