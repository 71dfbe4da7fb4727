// Package interop holds the tests that run iwfd with other people's SIP
// software, and the tests of the repository as a whole. It has no code.
package interop
