package testenv

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"testing"
	"time"
)

// Authority is a certificate authority that lasts for one test.
type Authority struct {
	Roots *x509.CertPool
	Root  *tls.Certificate
	t     testing.TB
}

// NewAuthority makes an authority with a new key.
func NewAuthority(t testing.TB) *Authority {
	a := &Authority{Roots: x509.NewCertPool(), t: t}
	a.Root = a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: "test root"}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	a.Roots.AddCert(a.Root.Leaf)
	return a
}

// Issue returns a server and client certificate for a host name or IP address.
func (a *Authority) Issue(host string) *tls.Certificate {
	template := &x509.Certificate{Subject: pkix.Name{CommonName: host}, DNSNames: []string{host}}
	if ip := net.ParseIP(host); ip != nil {
		template.DNSNames, template.IPAddresses = nil, []net.IP{ip}
	}
	return a.sign(template)
}

func (a *Authority) sign(template *x509.Certificate) *tls.Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(a.t, err)
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	issuer := &tls.Certificate{Leaf: template, PrivateKey: key}
	if a.Root != nil {
		issuer = a.Root
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	Must(a.t, err)
	leaf, err := x509.ParseCertificate(der)
	Must(a.t, err)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
}
