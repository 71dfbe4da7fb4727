// Package session keeps the dialogs that INVITE makes (RFC 3261 12 to 15), for
// every service and in both roles. It opens no socket and knows no MCData. Nothing
// is stored: after a restart, requests in an old dialog get 481.
//
// # Wiring
//
// Add [Methods] and [Extension] to the endpoint's options. In its handler, give each
// request to [Manager.Serve] first, which takes those within a dialog, and a new
// INVITE to [Manager.Accept]. [Manager.Invite] calls out. Each dialog has its own
// [Leg], whose Send carries every request but ACK and CANCEL, which sipnet makes.
// Close the manager before the endpoint.
//
// A back-to-back user agent calls Invite from its answer function, once for each
// outbound leg. If it passes on the inbound [Session.Context], a CANCEL or BYE of
// the inbound leg cancels those still ringing. Established legs are independent:
// join them with context.AfterFunc and [Session.End]. Tie media to a session's
// context too, for that ends on every path, including a refusal.
//
// # What is done without the owner
//
// Session timers (RFC 4028) are always on. The refresher sends UPDATE if the peer
// allows it, and otherwise a re-INVITE with the SDP last sent. A 422 is obeyed. A
// session ends with BYE if it is not refreshed, if its 2xx is not acknowledged or if
// a request in it gets 408 or times out, and without BYE on 481. These answers are
// given:
//
//	200  BYE; a re-INVITE or UPDATE with no body, or with only the SDP last received
//	400  INVITE without Contact, or a bad Session-Expires
//	405  a method that the leg has no Handle for (488 for a changed offer)
//	422  Session-Expires under 90 s
//	481  no such dialog, or a sender that Leg.Admit refuses
//	487  INVITE cancelled, or its session ended, before the answer
//	491  an offer that crosses ours
//	500  CSeq out of order; with Retry-After, a second offer or Options.MaxSessions reached
//	503  closing
//
// There are no early dialogs. An initial INVITE must carry the offer, and the answer
// in the ACK of a re-INVITE without one is not read.
package session
