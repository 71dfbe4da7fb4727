// Package certs reads TLS certificates from PEM files, and follows the files as
// they change.
//
// A [Pair] or an [Authorities] is read once by its Load function and again by each
// Refresh. If that fails, as it does between the replacement of a certificate and
// of its key, what was read before stays in use. A private key that everyone may
// read is refused, as is any file that everyone may write. No error quotes a key.
package certs

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync/atomic"
	"time"
)

const maxFileSize = 1 << 20

// The permissions that others must not have.
const (
	othersWrite fs.FileMode = 0o002
	othersRead  fs.FileMode = 0o004
)

// ErrExposed says that a file's mode lets everyone read a key or replace a certificate.
var ErrExposed = errors.New("is open to everyone")

func read(path string, forbidden fs.FileMode) ([]byte, error) {
	info, err := os.Stat(path) // before opening, which waits for ever on a pipe
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular() || info.Size() > maxFileSize:
		return nil, fmt.Errorf("%s is not a regular file of at most %d KiB", path, maxFileSize>>10)
	case info.Mode()&forbidden != 0:
		return nil, fmt.Errorf("%s %w (mode %04o)", path, ErrExposed, info.Mode().Perm())
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxFileSize))
}

// Pair is our own certificate and its key. A nil Pair has none.
type Pair struct {
	certificateFile, keyFile string
	current                  atomic.Pointer[tls.Certificate]
}

// LoadPair reads a certificate, followed by any intermediates, and its key.
func LoadPair(certificateFile, keyFile string) (*Pair, error) {
	p := &Pair{certificateFile: certificateFile, keyFile: keyFile}
	if _, err := p.Refresh(); err != nil {
		return nil, err
	}
	return p, nil
}

// Refresh reads the files again.
func (p *Pair) Refresh() (changed bool, err error) {
	if p == nil {
		return false, nil
	}
	chain, err := read(p.certificateFile, othersWrite)
	if err != nil {
		return false, err
	}
	key, err := read(p.keyFile, othersWrite|othersRead)
	if err != nil {
		return false, err
	}
	fresh, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return false, fmt.Errorf("%s and %s: %w", p.certificateFile, p.keyFile, err)
	}
	if old := p.current.Load(); old != nil && slices.EqualFunc(old.Certificate, fresh.Certificate, bytes.Equal) {
		return false, nil
	}
	p.current.Store(&fresh)
	return true, nil
}

// Certificate returns the one in use, or nil.
func (p *Pair) Certificate() *tls.Certificate {
	if p == nil {
		return nil
	}
	return p.current.Load()
}

// Expiry returns when the first certificate of the chain runs out.
func (p *Pair) Expiry() time.Time {
	own := p.Certificate()
	first := own.Leaf.NotAfter
	for _, der := range own.Certificate[1:] {
		if c, err := x509.ParseCertificate(der); err == nil && c.NotAfter.Before(first) {
			first = c.NotAfter
		}
	}
	return first
}

// Authorities are the certificates that others' must lead to.
type Authorities struct {
	file    string
	current atomic.Pointer[roots]
}

type roots struct {
	sum  [sha256.Size]byte
	list []*x509.Certificate
	pool *x509.CertPool
}

// LoadAuthorities reads a file of one or more certificates.
func LoadAuthorities(file string) (*Authorities, error) {
	a := &Authorities{file: file}
	if _, err := a.Refresh(); err != nil {
		return nil, err
	}
	return a, nil
}

// Refresh reads the file again.
func (a *Authorities) Refresh() (changed bool, err error) {
	content, err := read(a.file, othersWrite)
	if err != nil {
		return false, err
	}
	fresh := &roots{sum: sha256.Sum256(content), pool: x509.NewCertPool()}
	if old := a.current.Load(); old != nil && old.sum == fresh.sum {
		return false, nil
	}
	for block, rest := pem.Decode(content); block != nil; block, rest = pem.Decode(rest) {
		c, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return false, fmt.Errorf("%s holds something that is not a certificate", a.file)
		}
		fresh.list = append(fresh.list, c)
		fresh.pool.AddCert(c)
	}
	if len(fresh.list) == 0 {
		return false, fmt.Errorf("%s holds no certificate", a.file)
	}
	a.current.Store(fresh)
	return true, nil
}

// Pool returns the same pool until the file changes.
func (a *Authorities) Pool() *x509.CertPool { return a.current.Load().pool }

// Certificates returns the authorities' own. They must not be changed.
func (a *Authorities) Certificates() []*x509.Certificate { return a.current.Load().list }

// Expiry returns when the last authority runs out, since a file holds both the
// old and the new during a change-over.
func (a *Authorities) Expiry() time.Time {
	return slices.MaxFunc(a.Certificates(), func(x, y *x509.Certificate) int { return x.NotAfter.Compare(y.NotAfter) }).NotAfter
}

// Vouch reports whether a chain that a handshake has verified is for the name,
// and leads to one of the authorities. A connection may outlive either a
// certificate or the trust in its authority, so this is asked for each request.
func (a *Authorities) Vouch(chain []*x509.Certificate, name string, now time.Time) bool {
	for _, c := range chain {
		if now.After(c.NotAfter) {
			return false
		}
		if slices.ContainsFunc(a.Certificates(), c.Equal) {
			return chain[0].VerifyHostname(name) == nil
		}
	}
	return false
}
