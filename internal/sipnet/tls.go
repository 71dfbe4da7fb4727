package sipnet

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
)

// maxHandshakes is how many callers from trusted addresses may be in a TLS
// handshake at once, and again how many strangers, who thus cannot shut them out.
const maxHandshakes = 64

// TLSSettings are read afresh for each handshake. What they point to must not be
// changed afterwards.
type TLSSettings struct {
	// Certificate is shown to callers, and to servers that ask. A listener needs one.
	Certificate *tls.Certificate
	// ClientRoots verify callers' certificates. If nil, no certificate is asked for.
	ClientRoots *x509.CertPool
	// Mutual refuses a caller without a certificate, even from a trusted address.
	Mutual bool
	// Strangers lets in any address whose certificate ClientRoots verify.
	Strangers bool
}

// Expect is what a TLS next hop must prove. Calls share a connection only if
// their expectations are equal, with Roots compared as a pointer: keep one pool
// until its content changes.
type Expect struct {
	ServerName string         // the next hop's host if empty
	Roots      *x509.CertPool // the system's if nil
	// Certificate, if set, is shown in place of TLSSettings.Certificate.
	Certificate *tls.Certificate
}

// target is what a connection is good for.
type target struct {
	Address
	expect Expect
}

// usable refuses what could only be sent in the wrong way.
func (e *Endpoint) usable(t target) error {
	switch {
	case t.Transport != UDP && t.Transport != TCP && t.Transport != TLS:
		return fmt.Errorf("unknown transport %q", t.Transport)
	case t.Transport == TLS && e.options.TLS == nil:
		return fmt.Errorf("%w: no certificates are configured", ErrNoTLS)
	case t.Transport != TLS && t.expect != Expect{}:
		return fmt.Errorf("%w: a certificate is expected of a hop in clear text", ErrNoTLS)
	}
	return nil
}

// acceptTLS starts the handshake with a caller, or closes the connection.
func (e *Endpoint) acceptTLS(conn *net.TCPConn, remote netip.AddrPort) {
	settings := e.options.TLS()
	stranger := e.options.Trusted != nil && !e.options.Trusted(remote.Addr())
	config, err := settings.serverConfig(stranger)
	underWay := &e.handshakes.trusted
	if stranger {
		underWay = &e.handshakes.strangers
	}
	refuse := func(err error) {
		conn.Close()
		e.warn("refusing a SIP connection over TLS", "remote", remote, "error", err)
	}
	if underWay.Add(1) > maxHandshakes {
		err = errors.New("too many handshakes at once")
	}
	if err != nil {
		underWay.Add(-1)
		refuse(err)
		return
	}
	go func() {
		defer underWay.Add(-1)
		secure := tls.Server(conn, config)
		err := e.handshake(secure)
		if err == nil {
			_, err = e.addStream(secure, target{})
		}
		if err != nil {
			refuse(err)
		}
	}()
}

func (s TLSSettings) serverConfig(stranger bool) (*tls.Config, error) {
	switch {
	case stranger && !s.Strangers:
		return nil, errors.New("the address is not trusted")
	case s.Certificate == nil:
		return nil, errors.New("we have no certificate")
	case s.ClientRoots == nil && (stranger || s.Mutual): // crypto/tls would take the system's
		return nil, errors.New("we have no roots to verify a caller with")
	}
	config := &tls.Config{
		MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{*s.Certificate}, ClientCAs: s.ClientRoots,
		SessionTicketsDisabled: true, // every connection proves itself under the settings of its time
	}
	if stranger || s.Mutual {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	} else if s.ClientRoots != nil {
		config.ClientAuth = tls.VerifyClientCertIfGiven
	}
	return config, nil
}

// secure runs the handshake on a connection that we opened, or closes it.
func (e *Endpoint) secure(conn *net.TCPConn, t target) (*tls.Conn, error) {
	own := cmp.Or(t.expect.Certificate, e.options.TLS().Certificate, &tls.Certificate{})
	secure := tls.Client(conn, &tls.Config{
		MinVersion: tls.VersionTLS12, ServerName: cmp.Or(t.expect.ServerName, t.Host), RootCAs: t.expect.Roots,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own, nil },
	})
	if err := e.handshake(secure); err != nil {
		conn.Close()
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return secure, nil
}

func (e *Endpoint) handshake(conn *tls.Conn) error {
	ctx, cancel := context.WithTimeout(e.ctx, e.timeouts.handshake)
	defer cancel()
	return conn.HandshakeContext(ctx)
}

// welcomes says whether requests are taken on a connection that we opened.
func (e *Endpoint) welcomes(in *Incoming) bool {
	return len(in.Chain) > 0 && e.options.TLS().Strangers || e.trusts(in.SourceIP())
}
