// Package sipnet carries SIP requests and responses over UDP, TCP and TLS. It
// knows nothing of what they mean, and no sipgo type leaves it.
//
// sipgo supplies the transaction state machines of RFC 3261 clause 17, and parses
// URIs and any head that is not plain lines.
// The sockets are this package's own, because sipgo's transport layer
// loses NUL octets, reorders requests, dials whatever a Via names and has no
// limits. No process-wide setting is changed, so endpoints can share a process.
//
// # Receiving
//
// [Listen] binds and [Endpoint.Serve] starts reading. Strangers are dropped
// before parsing. The endpoint itself gives these answers, and keeps no state
// for them:
//
//	200  OPTIONS
//	400  malformed request, or a mandatory header missing or repeated
//	403  request from a stranger on a connection that we opened
//	413  more than 65,535 octets, or more than 16 KiB of headers
//	420  Require names an extension outside Options.Extensions
//	481  CANCEL that matches no INVITE (200 if it does)
//	500  Options.MaxRequests reached, or a flood (Response.Overloaded), with Retry-After
//	503  closing, with Retry-After
//	505  not SIP/2.0
//
// ACK is absorbed. Every other request goes to the [Handler], in parallel with
// the rest; [Incoming.InOrder] restores the order of arrival, and
// [Incoming.Ahead] that among urgent requests. A handler that
// panics, or returns a response that cannot be sent, causes a 500.
//
// A UDP retransmission gets the same answer for 32 s, provided that it is among
// the last 32,768. A repeat over TCP, or after a restart, reaches the handler
// again. A response whose connection has gone is dropped.
//
// A bad message closes its connection only if its end cannot be found. So does
// taking more than 10 s to send one message or to accept one write. At
// Options.MaxConnections the connection idle for longest makes way.
//
// # Sending
//
// [Endpoint.Do] runs one transaction with a given next hop. Host
// names are resolved to addresses only, without SRV or NAPTR.
//
// # INVITE
//
// The transactions are here, and dialogs are in package session. An INVITE that is
// not answered within 200 ms gets 100 Trying. CANCEL ends the handler's context,
// and the handler should then return 487. A 2xx is repeated until its ACK comes
// ([Response.Acknowledged]).
//
// Do acknowledges every final response itself, to the same next hop and without a
// body, so an INVITE must carry the offer. If its context ends, or 3 minutes pass,
// it returns at once and CANCEL follows. A 2xx that comes too late, or from a second
// fork, gets ACK and BYE. Provisional responses are not passed on, and there is no PRACK.
//
// # TLS
//
// Options.TLS gives the certificates for each handshake, so a reload reaches new
// connections and leaves old ones alone. TLS 1.2 is the least. A handshake may take
// 5 s, and 64 may be under way from trusted addresses and 64 from strangers.
//
// This package only verifies chains. The owner decides for each request whom
// [Incoming.Chain] identifies, and refuses clear text (see Incoming.Source) from a
// peer that should use TLS. [Endpoint.DoExpecting] says what a next hop must prove.
// Nothing falls back to clear text: a sips: target needs a TLS hop, and a response
// to a request over TLS counts only on the same connection.
package sipnet
