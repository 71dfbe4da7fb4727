package keyring

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/iwfd/iwfd/internal/security/eccsi"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/mikey"
	"github.com/iwfd/iwfd/internal/security/sakke"
	"github.com/iwfd/iwfd/mcdata"
)

// maxSPKs is the old key and the new.
const maxSPKs = 2

// Load reads key files, in any order, into one ring. It confirms that each user's
// signing key belongs to that user, period and KMS. The like check of receiving
// keys is too slow for a fleet, so a wrong one shows only when it fails to open a message.
func Load(paths ...string) (*Ring, error) {
	files := make([]file, len(paths))
	for i, path := range paths {
		var err error
		if files[i], err = readFile(path); err != nil {
			return nil, err
		}
	}
	return build(files)
}

func build(files []file) (*Ring, error) {
	r := &Ring{
		kms:   map[string]*mikey.KMS{},
		users: map[userPeriod]mikey.User{},
		gmks:  map[mcdata.ID][]mikey.Grant{},
		spks:  map[string][]keys.Key{},
	}
	// Each kind of table rests on those before it.
	for _, add := range [...]func(file) error{
		func(f file) error { return each("kms", f.KMS, r.addKMS) },
		func(f file) error { return each("user", f.Users, r.addUser) },
		func(f file) error { return each("gmk", f.GMKs, r.addGMK) },
		func(f file) error { return each("spk", f.SPKs, r.addSPK) },
	} {
		for _, f := range files {
			if err := add(f); err != nil {
				return nil, fmt.Errorf("%s: %w", f.path, err)
			}
		}
	}
	return r, nil
}

func each[T any](name string, tables []T, add func(T) error) error {
	for i, t := range tables {
		if err := add(t); err != nil {
			return fmt.Errorf("[[%s]] number %d: %w", name, i+1, err)
		}
	}
	return nil
}

var errKMS = errors.New("a KMS needs a URI and a key period of at least a second")

func (r *Ring) addKMS(t kmsTable) (err error) {
	if t.secret() {
		return errors.New("it holds the KMS's own secrets: use its public file")
	}
	if t.URI == "" || t.Period == 0 {
		return errKMS
	}
	kms := &mikey.KMS{URI: t.URI, Periods: keys.Periods{Length: t.Period, Offset: t.Offset}}
	if kms.Signing, err = eccsi.NewPublicKey(t.KPAK.bytes()); err != nil {
		return err
	}
	if kms.Encryption, err = sakke.NewPublicKey(t.Z.bytes()); err != nil {
		return err
	}
	if len(t.Domains) == 0 {
		t.Domains = []string{otherDomains}
	}
	for _, domain := range t.Domains {
		if domain = strings.ToLower(domain); r.kms[domain] != nil {
			return fmt.Errorf("KMS %q already serves the domain %q", r.kms[domain].URI, domain)
		}
		r.kms[domain] = kms
	}
	return nil
}

func (r *Ring) addUser(t userTable) (err error) {
	u := mikey.User{Period: t.Period}
	if u.Identity, err = r.Identity(t.URI); err != nil {
		return err
	}
	if _, repeated := r.users[userPeriod{t.URI, t.Period}]; repeated {
		return fmt.Errorf("%q already has keys for period %d", t.URI, t.Period)
	}
	uid := u.UID(t.Period)
	if u.Signing, err = eccsi.NewPrivateKey(u.KMS.Signing, uid[:], t.SSK.bytes(), t.PVT.bytes()); err != nil {
		return err
	}
	if u.Receiving, err = sakke.NewPrivateKey(u.KMS.Encryption, uid[:], t.RSK.bytes()); err != nil {
		return err
	}
	r.users[userPeriod{t.URI, t.Period}] = u
	return nil
}

func (r *Ring) addGMK(t gmkTable) error {
	group, err := mcdata.ParseID(t.Group)
	if err != nil {
		return fmt.Errorf("group: %w", err)
	}
	grant := mikey.Grant{Parameters: mikey.Parameters{Activation: t.Activation, Expiry: t.Expiry}}
	switch t {
	case gmkTable{Group: t.Group, ID: t.ID, Key: t.Key, Activation: t.Activation, Expiry: t.Expiry}:
		grant.Key, err = newKey(t.ID, t.Key)
	case gmkTable{Group: t.Group, Message: t.Message, From: t.From, To: t.To}:
		grant, err = r.openGMK(t, group)
	default:
		err = errors.New("give either id and key, or message, from and to")
	}
	switch id := grant.Key.ID(); {
	case err != nil:
		return err
	case id.Purpose() != keys.GMK:
		return errors.New("the ID of a GMK begins with 0")
	case !grant.Expiry.IsZero() && !grant.Expiry.After(grant.Activation):
		return errors.New("the key expires before its activation")
	case slices.ContainsFunc(r.gmks[group], func(g mikey.Grant) bool { return g.Key.ID() == id }):
		return fmt.Errorf("the group already has %v", grant.Key)
	}
	r.gmks[group] = append(r.gmks[group], grant)
	return nil
}

// openGMK accepts a message of any age, since the operator put it in the file.
func (r *Ring) openGMK(t gmkTable, group mcdata.ID) (mikey.Grant, error) {
	message, err := base64.StdEncoding.DecodeString(t.Message)
	if err != nil {
		return mikey.Grant{}, fmt.Errorf("message: %w", err)
	}
	m, err := mikey.Parse(message)
	if err != nil {
		return mikey.Grant{}, err
	}
	grant, err := r.Accept(m, keys.GMK, t.From, t.To, m.Time)
	isGroup := func(uri string) bool {
		id, err := mcdata.ParseID(uri)
		return err == nil && id == group
	}
	if err == nil && len(grant.Groups) > 0 && !slices.ContainsFunc(grant.Groups, isGroup) {
		return mikey.Grant{}, errors.New("the message carries the key of another group")
	}
	return grant, err
}

func (r *Ring) addSPK(t spkTable) error {
	key, err := newKey(t.ID, t.Key)
	switch held := r.spks[t.Peer]; {
	case err != nil:
		return err
	case t.Peer == "":
		return errors.New("it names no peer")
	case len(held) == maxSPKs || len(held) > 0 && held[0].ID() == key.ID():
		return fmt.Errorf("peer %q may have at most %d keys, with different IDs", t.Peer, maxSPKs)
	}
	r.spks[t.Peer] = append(r.spks[t.Peer], key)
	return nil
}

func newKey(id, key octets) (keys.Key, error) {
	if len(id.bytes()) != 4 || len(key.bytes()) != keys.Size {
		return keys.Key{}, fmt.Errorf("id must be 8 hexadecimal digits and key %d", 2*keys.Size)
	}
	return keys.New(keys.ID(binary.BigEndian.Uint32(id.bytes())), key.bytes())
}
