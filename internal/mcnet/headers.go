package mcnet

import (
	"slices"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
)

// Those of a server's SDS are made once.
var (
	sdsHeaders = ServiceHeaders(mcdata.ServiceSDS, true)
	sdsContact = sdsHeaders[1]
)

// Headers returns those that mark a MESSAGE of this kind (TS 29.582 6.2.4.1,
// 17.1.1; TS 24.282 6.3.7.1.2). A server asserts the service, a client prefers it.
func (k Kind) Headers(asserted bool) sipnet.Headers {
	switch {
	case (k == SDS || k == Disposition) && asserted:
		return append(make(sipnet.Headers, 0, len(sdsHeaders)+1), sdsHeaders...) // with room for the assertion
	case k == SDS || k == Disposition:
		return ServiceHeaders(mcdata.ServiceSDS, asserted)
	case k == FD:
		return ServiceHeaders(mcdata.ServiceFD, asserted)
	case k == SecurityData && asserted:
		return serviceHeaders(mcdata.ServiceMCData, mcdata.ServiceSDS, asserted)
	default:
		return ServiceHeaders(mcdata.ServiceMCData, asserted)
	}
}

// ServiceHeaders returns those that mark a request of a service.
func ServiceHeaders(service mcdata.Service, asserted bool) sipnet.Headers {
	return serviceHeaders(service, service, asserted)
}

func serviceHeaders(service, tag mcdata.Service, asserted bool) sipnet.Headers {
	header := "P-Preferred-Service"
	if asserted {
		header = "P-Asserted-Service"
	}
	return sipnet.Headers{
		{Name: "Accept-Contact", Value: "*;+" + tag.FeatureTag() + ";require;explicit"},
		{Name: "Accept-Contact", Value: `*;+g.3gpp.icsi-ref="` + service.ICSIRef() + `";require;explicit`},
		{Name: header, Value: string(service)},
	}
}

// Asserting returns the header that makes a request's From its P-Asserted-Identity.
func Asserting(req sipnet.Request) sipnet.Header { return assertion(mcdata.ID(req.From.URI)) }

func assertion(own mcdata.ID) sipnet.Header {
	return sipnet.Header{Name: "P-Asserted-Identity", Value: "<" + string(own) + ">"}
}

// asserted gives a request our P-Asserted-Identity, unless it has one.
func asserted(req sipnet.Request, own mcdata.ID) sipnet.Request {
	if req.Headers.Get("P-Asserted-Identity") == "" {
		req.Headers = append(slices.Clip(req.Headers), assertion(own))
	}
	return req
}

// complete adds the headers that a request's kind implies.
func complete(kind Kind, req sipnet.Request) sipnet.Request {
	var headers sipnet.Headers
	if kind != Notify {
		headers = kind.Headers(true)
	}
	req.Headers = append(append(headers, Asserting(req)), req.Headers...)
	return req
}
