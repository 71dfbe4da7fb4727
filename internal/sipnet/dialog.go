package sipnet

import (
	"cmp"
	"slices"
	"strings"
)

// firstCSeq is the sequence number of the first request of a call.
const firstCSeq = 1

// Dialog is one side of a subscription or session (RFC 3261 12, RFC 6665). It is plain data
// that can be stored, and is not safe for concurrent use.
//
// A subscriber starts with only Local.URI and Remote.URI set, sends
// Next("SUBSCRIBE") and gives the response to Confirm.
type Dialog struct {
	CallID        string
	Local, Remote Party
	Target        string   // the far end's Contact URI
	Routes        []string // Route values, nearest first
	CSeq          uint32   // of the last request sent
}

// AcceptDialog makes the dialog of a received SUBSCRIBE or INVITE that is answered
// with tag, or of a NOTIFY that overtook the answer to ours. A tag in the request's To
// wins. After a NOTIFY, CSeq is 1: set it if the SUBSCRIBE had another number.
func AcceptDialog(req Request, tag string) Dialog {
	d := Dialog{
		CallID: req.CallID,
		Local:  Party{req.To.URI, cmp.Or(req.To.Tag, tag)},
		Remote: req.From,
		Routes: req.Headers.List("Record-Route"),
	}
	if req.Method == "NOTIFY" {
		d.CSeq = firstCSeq
	}
	d.Retarget(req.Headers)
	return d
}

// Confirm takes in the response to a request from Next. The first 2xx fixes the
// remote tag and the routes, unless a NOTIFY already has; later ones only move
// the target. Failures and answers from other forks change nothing.
func (d *Dialog) Confirm(res Response) {
	if res.Status/100 != 2 {
		return
	}
	if d.Remote.Tag == "" {
		d.Remote.Tag = res.ToTag
		d.Routes = res.Headers.List("Record-Route")
		slices.Reverse(d.Routes)
	}
	if d.Remote.Tag == res.ToTag {
		d.Retarget(res.Headers)
	}
}

// Retarget follows the Contact, if any, of a target refresh request received
// within the dialog.
func (d *Dialog) Retarget(headers Headers) {
	if uri, _ := ParseNameAddr(headers.Get("Contact")); isURI(uri) {
		d.Target = uri
	}
}

// Next advances CSeq and returns the next request (RFC 3261 12.2.1.1), to which
// the caller appends Contact, Event and the rest. It makes up CallID and
// Local.Tag if they are empty.
func (d *Dialog) Next(method string) Request {
	if d.CallID == "" {
		d.CallID = newCallID()
	}
	if d.Local.Tag == "" {
		d.Local.Tag = NewTag()
	}
	d.CSeq++
	req := Request{Method: method, URI: cmp.Or(d.Target, d.Remote.URI), From: d.Local, To: d.Remote, CallID: d.CallID, CSeq: d.CSeq}
	routes := d.Routes
	if len(routes) > 0 {
		if first, _ := ParseNameAddr(routes[0]); !isLooseRouter(first) {
			routes = append(slices.Clone(routes[1:]), "<"+req.URI+">")
			req.URI = first
		}
	}
	for _, route := range routes {
		req.Headers = append(req.Headers, Header{"Route", route})
	}
	return req
}

func isLooseRouter(uri string) bool {
	uri, _, _ = strings.Cut(uri[strings.IndexByte(uri, '@')+1:], "?")
	_, params, _ := strings.Cut(uri, ";")
	_, loose := Params(params).Get("lr")
	return loose
}
