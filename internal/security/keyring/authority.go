package keyring

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/iwfd/iwfd/internal/security/eccsi"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/mikey"
	"github.com/iwfd/iwfd/internal/security/sakke"
	"github.com/iwfd/iwfd/mcdata"
)

// MaxIssued is the most users times key periods that one file is written for.
const MaxIssued = 100_000

// Authority is a KMS for testbeds. Whoever has its secrets can read and forge
// every message of its users.
type Authority struct {
	kms        mikey.KMS
	domains    []string
	signing    eccsi.MasterKey
	encryption sakke.MasterKey
}

// NewAuthority makes a KMS with new secrets, for the users of the domains, or of
// any if none is given.
func NewAuthority(uri string, periods keys.Periods, domains ...string) (*Authority, error) {
	signing, errSigning := eccsi.GenerateMasterKey(rand.Reader)
	encryption, errEncryption := sakke.GenerateMasterKey(rand.Reader)
	if err := errors.Join(errSigning, errEncryption); err != nil {
		return nil, err
	}
	return newAuthority(kmsTable{URI: uri, Period: periods.Length, Offset: periods.Offset, Domains: domains}, signing, encryption)
}

// LoadAuthority reads what [Authority.WriteSecret] wrote.
func LoadAuthority(path string) (*Authority, error) {
	f, err := readFile(path)
	if err != nil {
		return nil, err
	}
	if len(f.KMS) != 1 || !f.KMS[0].secret() {
		return nil, fmt.Errorf("%s does not hold the secrets of one KMS", path)
	}
	signing, errSigning := eccsi.NewMasterKey(f.KMS[0].KSAK.bytes())
	encryption, errEncryption := sakke.NewMasterKey(f.KMS[0].ZSecret.bytes())
	if err := errors.Join(errSigning, errEncryption); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return newAuthority(f.KMS[0], signing, encryption)
}

func newAuthority(t kmsTable, signing eccsi.MasterKey, encryption sakke.MasterKey) (*Authority, error) {
	if t.URI == "" || t.Period == 0 {
		return nil, errKMS
	}
	periods := keys.Periods{Length: t.Period, Offset: t.Offset}
	kms := mikey.KMS{URI: t.URI, Periods: periods, Signing: signing.Public(), Encryption: encryption.Public()}
	return &Authority{kms, slices.Clone(t.Domains), signing, encryption}, nil
}

func (a *Authority) table() kmsTable {
	return kmsTable{
		URI: a.kms.URI, Period: a.kms.Periods.Length, Offset: a.kms.Periods.Offset, Domains: a.domains,
		KPAK: toOctets(a.kms.Signing.Bytes()), Z: toOctets(a.kms.Encryption.Bytes()),
	}
}

// WritePublic writes the file that every user of the KMS loads.
func (a *Authority) WritePublic(path string) error {
	return file{KMS: []kmsTable{a.table()}}.create(path)
}

// WriteSecret writes the file that [LoadAuthority] reads.
func (a *Authority) WriteSecret(path string) error {
	t := a.table()
	t.KSAK, t.ZSecret = toOctets(a.signing.Reveal()), toOctets(a.encryption.Reveal())
	return file{KMS: []kmsTable{t}}.create(path)
}

// Issue makes a user's key material for the period that holds t.
func (a *Authority) Issue(uri string, t time.Time) (mikey.User, error) {
	u := mikey.User{Identity: mikey.Identity{URI: uri, KMS: &a.kms}, Period: a.kms.Periods.At(t)}
	uid := u.UID(u.Period)
	var errSigning, errReceiving error
	u.Signing, errSigning = a.signing.Issue(rand.Reader, uid[:])
	u.Receiving, errReceiving = a.encryption.Issue(uid[:])
	return u, errors.Join(errSigning, errReceiving)
}

// WriteUsers writes the users' key material for a number of periods, beginning
// with the one that holds from. It returns the time at which the last one ends.
func (a *Authority) WriteUsers(ctx context.Context, path string, uris []string, from time.Time, periods int) (until time.Time, err error) {
	uris = slices.Compact(slices.Sorted(slices.Values(uris)))
	if len(uris) == 0 || uris[0] == "" || periods < 1 || periods > MaxIssued/len(uris) {
		return until, fmt.Errorf("users need names, and users times periods must be from 1 to %d", MaxIssued)
	}
	if _, err := os.Lstat(path); err == nil { // before minutes of work, not after
		return until, fmt.Errorf("%s: %w", path, fs.ErrExist)
	}
	first := a.kms.Periods.At(from)
	f := file{Users: make([]userTable, len(uris)*periods)}
	work, running := errgroup.WithContext(ctx)
	work.SetLimit(runtime.GOMAXPROCS(0))
	for i := 0; i < len(f.Users) && running.Err() == nil; i++ {
		work.Go(func() error {
			u, err := a.Issue(uris[i/periods], a.kms.Periods.Start(first+uint64(i%periods)))
			ssk, pvt := u.Signing.Reveal()
			f.Users[i] = userTable{u.URI, u.Period, toOctets(ssk), toOctets(pvt), toOctets(u.Receiving.Reveal())}
			return err
		})
	}
	if err := errors.Join(work.Wait(), ctx.Err()); err != nil {
		return until, err
	}
	return a.kms.Periods.Start(first + uint64(periods)), f.create(path)
}

// WriteGMK writes a group's key with its activation and expiry.
func WriteGMK(path string, group mcdata.ID, grant mikey.Grant) error {
	return file{GMKs: []gmkTable{{
		Group: string(group), ID: toOctets(grant.Key.ID().Bytes()), Key: toOctets(grant.Key.Reveal()),
		Activation: grant.Activation, Expiry: grant.Expiry,
	}}}.createChecked(path)
}

// WriteSPK writes a key under the name of each peer. The two ends of a link know
// each other by different names, and so can share one file.
func WriteSPK(path string, key keys.Key, peers ...string) error {
	var f file
	for _, peer := range peers {
		f.SPKs = append(f.SPKs, spkTable{peer, toOctets(key.ID().Bytes()), toOctets(key.Reveal())})
	}
	return f.createChecked(path)
}

// createChecked writes nothing that Load would refuse.
func (f file) createChecked(path string) error {
	f.path = path
	if _, err := build([]file{f}); err != nil {
		return err
	}
	return f.create(path)
}
