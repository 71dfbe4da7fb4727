// Package communication holds what the INVITE services of TS 24.282 have in common:
// SDS sessions, file distribution over the media plane and IP connectivity.
//
// A [Leg] is one dialog with its media, for a client or a server. The two end
// together. Media goes only to and from addresses that [Party.Allow] admits, and
// cannot be moved by a re-INVITE (488).
//
// A [Bridge] is the back-to-back user agent: one inbound leg, and an outbound leg
// for each invited user. All of a user's clients ring, and the first to answer
// takes the place. The caller is answered as soon as one user has joined, or else
// with a user's refusal. The bridge keeps every leg at the communication's priority
// (6.3.7), and releases it (13.2) when too few members are left, at its limits of
// time and volume, or for an authorised user. A service adds only a [Policy], such
// as [Conversation] or [Tunnel].
//
// Nothing is stored: a communication does not survive a restart.
package communication
