// Package keytest issues keys and certificates for one test, as files.
package keytest

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/security/certs"
	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/mikey"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
)

// Year is the length of a key period, and the life of a certificate authority.
const Year = 365 * 24 * time.Hour

// Office is a KMS and a certificate authority. Its methods return the files that they write.
type Office struct {
	KMS, CA string // the public files

	t      testing.TB
	dir    string
	files  int
	kms    *keyring.Authority
	issuer *certs.Issuer
}

// New makes an office with new secrets.
func New(t testing.TB) *Office {
	o := &Office{t: t, dir: t.TempDir()}
	o.KMS, o.CA = o.next(), o.next()
	var err error
	o.kms, err = keyring.NewAuthority("kms.example.org", keys.Periods{Length: uint32(Year / time.Second)})
	testenv.Must(t, err)
	testenv.Must(t, o.kms.WritePublic(o.KMS))
	o.issuer, err = certs.NewIssuer(o.CA, time.Now().Add(Year))
	testenv.Must(t, err)
	return o
}

func (o *Office) next() string {
	o.files++
	return filepath.Join(o.dir, fmt.Sprintf("file%03d", o.files))
}

// Users issues key material for this period and the next.
func (o *Office) Users(users ...mcdata.ID) string {
	file, uris := o.next(), make([]string, len(users))
	for i, user := range users {
		uris[i] = string(user)
	}
	_, err := o.kms.WriteUsers(o.t.Context(), file, uris, time.Now(), 2)
	testenv.Must(o.t, err)
	return file
}

// GMK makes a key for a group. A zero expiry is none.
func (o *Office) GMK(group mcdata.ID, expiry time.Time) string {
	file := o.next()
	testenv.Must(o.t, keyring.WriteGMK(file, group, mikey.Grant{Key: keys.Generate(keys.GMK), Parameters: mikey.Parameters{Expiry: expiry}}))
	return file
}

// SPK makes one key for all of the peers.
func (o *Office) SPK(peers ...string) string {
	file := o.next()
	testenv.Must(o.t, keyring.WriteSPK(file, keys.Generate(keys.SPK), peers...))
	return file
}

// Ring loads files together with the KMS's.
func (o *Office) Ring(files ...string) *keyring.Ring {
	ring, err := keyring.Load(append([]string{o.KMS}, files...)...)
	testenv.Must(o.t, err)
	return ring
}

// Certificate issues one for a host.
func (o *Office) Certificate(host string, lasts time.Duration) (certificateFile, keyFile string) {
	certificateFile, keyFile = o.next(), o.next()
	testenv.Must(o.t, o.issuer.Issue(certificateFile, keyFile, host, time.Now().Add(lasts)))
	return certificateFile, keyFile
}

// Pair issues and loads a certificate for a host.
func (o *Office) Pair(host string) *certs.Pair {
	pair, err := certs.LoadPair(o.Certificate(host, Year))
	testenv.Must(o.t, err)
	return pair
}

// Authorities loads the office's own certificate.
func (o *Office) Authorities() *certs.Authorities {
	a, err := certs.LoadAuthorities(o.CA)
	testenv.Must(o.t, err)
	return a
}
