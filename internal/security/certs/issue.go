package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"time"
)

// Issuer is a certificate authority for a demonstration or a test. Its key is
// never written, so it issues nothing once it is gone.
type Issuer struct {
	root *x509.Certificate
	key  *ecdsa.PrivateKey
}

// NewIssuer makes an authority, and writes its certificate.
func NewIssuer(file string, until time.Time) (*Issuer, error) {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "iwfd testbed authority"}, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	i := &Issuer{}
	der, key, err := i.sign(template)
	if err != nil {
		return nil, err
	}
	i.key = key
	i.root, err = x509.ParseCertificate(der)
	return i, errors.Join(err, writePEM(file, "CERTIFICATE", der))
}

// Issue writes a server and client certificate for a host name or IP address, and its key.
func (i *Issuer) Issue(certificateFile, keyFile, host string, until time.Time) error {
	template := &x509.Certificate{Subject: pkix.Name{CommonName: host}, DNSNames: []string{host}, NotAfter: until}
	if ip := net.ParseIP(host); ip != nil {
		template.DNSNames, template.IPAddresses = nil, []net.IP{ip}
	}
	der, key, err := i.sign(template)
	if err != nil {
		return err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	return errors.Join(err, writePEM(certificateFile, "CERTIFICATE", der), writePEM(keyFile, "PRIVATE KEY", secret))
}

func (i *Issuer) sign(template *x509.Certificate) (der []byte, key *ecdsa.PrivateKey, err error) {
	if key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader); err != nil {
		return nil, nil, err
	}
	template.NotBefore = time.Now().Add(-time.Hour)
	parent, signer := i.root, i.key
	if parent == nil {
		parent, signer = template, key
	}
	der, err = x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	return der, key, err
}

func writePEM(file, kind string, der []byte) error {
	return os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600)
}
