// Package mcdata holds the values that every part of an MCData system shares
// (3GPP TS 24.282 and TS 29.582): identities, services, warnings and positions.
//
// The message bodies are coded in the packages tlv (binary messages), mcxml
// (XML documents) and bodies (the MIME body that carries both). Like them, this
// package has no I/O, clock or goroutine.
package mcdata
