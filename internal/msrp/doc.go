// Package msrp carries messages of any size over TCP or TLS with the Message
// Session Relay Protocol (RFC 4975, 6135). It knows neither SIP nor SDP.
//
// # A session
//
// [Endpoint.NewSession] gives the URI for our SDP. Once the peer's SDP is known,
// [Session.Open] either connects and binds with an empty SEND, or lets the peer do so.
// It does not block, so an answerer calls it before sending its 200. A peer that
// connects before we have read its answer is kept waiting. All sessions share the
// listeners. We open one connection for each session; a peer may put several on one.
// A session ends with its connection, and a connection with its last session.
//
// # Sending
//
// [Session.Send] streams a reader in chunks of 32 KiB, between which responses and
// messages of one chunk pass; longer ones take turns. It returns nil once the last
// chunk has been answered 200, and asks for no success report. A refusal or failure
// report comes back as a [Status]. A failing reader or an ended context aborts the
// message. An empty one cannot be sent.
//
// # Receiving
//
// [Session.Receive] yields each message at its first chunk, in order. It is read as
// a stream, and at most 64 KiB of it wait in memory: a slow reader slows the whole
// connection. The last chunk is answered only by [Message.Answer], so call that once
// the message is safe. Empty SENDs are answered and not passed on. These refusals
// need no owner:
//
//	400  bad Message-ID or Byte-Range, or a length that differs from the one announced
//	403  Allow or Verify says no, or TLS is required
//	413  too large, a chunk out of order, 64 messages unanswered, or a stalled owner
//	415  content type not accepted
//	481  no such session, or a From-Path that is not the peer's
//	501  unknown method
//	506  session bound to another connection
//
// # Limits
//
// Binding, a write, a pause within a chunk, a wait for the owner to read and a wait
// for a response each get 30 s. An accepted connection has 10 s for its handshake and
// its first request, and a session ends after 10 minutes without traffic. Bad framing,
// more than 8 KiB of headers or more than 16 MiB of a refused chunk close the
// connection. The rest are in [Options] and [SessionOptions].
//
// Not built: AUTH and relays of our own (RFC 4976), chunks out of order, certificate
// fingerprints in SDP, and resuming on a new connection.
package msrp
