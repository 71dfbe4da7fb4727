package security_test

import (
	"bytes"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/iwfd/iwfd/internal/security/eccsi"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/mikey"
	"github.com/iwfd/iwfd/internal/security/protected"
	"github.com/iwfd/iwfd/internal/security/sakke"
	"github.com/iwfd/iwfd/internal/testenv"
)

// sections holds the published values, by the name of their section.
type sections map[string]json.RawMessage

func TestPublishedVectors(t *testing.T) {
	all := decode[sections](t, testenv.ReadShared(t, "vectors/security.json"))
	delete(all, "about")
	checks := map[string]func(*testing.T, []byte){
		"sakke_parameter_set_1": func(t *testing.T, raw []byte) { checkParameters(t, raw, all["rfc6508_sakke"]) },
		"rfc6507_eccsi":         checkECCSI,
		"rfc6508_sakke":         checkSAKKE,
		"uid":                   each(checkUID),
		"guk_id":                each(checkGUKID),
		"dpck":                  each(checkDPCK),
		"protected_payload":     each(checkProtectedPayload),
		"i_message_sets":        checkVendors,
		"i_message_parse_only":  each(func(t *testing.T, v iMessage) { checkParse(t, v) }),
	}
	for name := range all {
		if checks[name] == nil {
			t.Errorf("section %s is not checked", name)
		}
	}
	for name, check := range checks {
		t.Run(name, func(t *testing.T) { check(t, all[name]) })
	}
}

type octets []byte

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.AppendDecode(nil, text)
	return err
}

func (o octets) id() keys.ID      { return keys.ID(binary.BigEndian.Uint32(o)) }
func (o octets) number() *big.Int { return new(big.Int).SetBytes(o) }

// drawn makes a source of randomness that yields the scalar.
func (o octets) drawn() *bytes.Reader { return bytes.NewReader(o.number().FillBytes(make([]byte, 32))) }

func decode[T any](t *testing.T, raw []byte) (v T) {
	t.Helper()
	if err := json.Unmarshal(raw, &v); err != nil {
		t.Fatal(err)
	}
	return v
}

func each[T any](check func(*testing.T, T)) func(*testing.T, []byte) {
	return func(t *testing.T, raw []byte) {
		cases := decode[[]T](t, raw)
		if len(cases) == 0 {
			t.Error("no cases")
		}
		for _, c := range cases {
			check(t, c)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if len(want) == 0 || !bytes.Equal(got, want) {
		t.Errorf("%s is %x, want %x", what, got, want)
	}
}

func hash(pieces ...[]byte) []byte {
	sum := sha256.Sum256(slices.Concat(pieces...))
	return sum[:]
}

func checkECCSI(t *testing.T, raw []byte) {
	v := decode[struct{ ID, KSAK, KPAK, V, PVT, HS, SSK, Message, J, R, HE, S, Signature octets }](t, raw)
	master := must(eccsi.NewMasterKey(v.KSAK))
	same(t, "KPAK", master.Public().Bytes(), v.KPAK)
	ssk, pvt := must(master.Issue(v.V.drawn(), v.ID)).Reveal()
	same(t, "SSK", ssk, v.SSK)
	same(t, "PVT", pvt, v.PVT)
	curve := elliptic.P256().Params()
	same(t, "HS", hash([]byte{4}, curve.Gx.Bytes(), curve.Gy.Bytes(), master.Public().Bytes(), v.ID, pvt), v.HS)

	kms := must(eccsi.NewPublicKey(v.KPAK))
	signature := must(must(eccsi.NewPrivateKey(kms, v.ID, v.SSK, v.PVT)).Sign(v.J.drawn(), v.Message))
	same(t, "signature", signature, v.Signature)
	same(t, "r and s", signature[:64], slices.Concat(v.R, v.S))
	same(t, "HE", hash(v.HS, signature[:32], v.Message), v.HE)
	if err := kms.Verify(v.ID, v.Message, v.Signature); err != nil {
		t.Error(err)
	}
}

type sakkeExample struct {
	ID, RSK, SSV, Mask, H octets
	Secret                octets `json:"z"`
	Public                octets `json:"Z"`
	Exponent              octets `json:"r"`
	Point                 octets `json:"R"`
	Power                 octets `json:"g_pow_r"`
	Data                  octets `json:"encapsulated_data"`
}

func checkSAKKE(t *testing.T, raw []byte) {
	v := decode[sakkeExample](t, raw)
	master := must(sakke.NewMasterKey(v.Secret))
	same(t, "Z", master.Public().Bytes(), v.Public)
	same(t, "RSK", must(master.Issue(v.ID)).Reveal(), v.RSK)

	kms := must(sakke.NewPublicKey(v.Public))
	data := must(kms.Encapsulate(v.ID, v.SSV))
	same(t, "encapsulated data", data, v.Data)
	same(t, "R and H", data, slices.Concat(v.Point, v.H))
	mask := make([]byte, sakke.SecretSize)
	subtle.XORBytes(mask, data[len(v.Point):], v.SSV)
	same(t, "mask", mask, v.Mask)
	same(t, "hash of g^r", hash(hash(make([]byte, 32)), hash(v.Power))[16:], mask)

	key := must(sakke.NewPrivateKey(kms, v.ID, v.RSK))
	same(t, "SSV", must(key.Decapsulate(v.Data)), v.SSV)
	if err := key.Check(); err != nil {
		t.Error(err)
	}
}

// checkParameters finds P as [1]P, p and q from [q-1]P = -P, and g from the g^r
// that checkSAKKE ties to the package's output.
func checkParameters(t *testing.T, raw, example []byte) {
	v := decode[struct {
		N               int
		P, Q, Px, Py, G octets
	}](t, raw)
	if v.N != 8*sakke.SecretSize {
		t.Errorf("n is %d", v.N)
	}
	timesP := func(n *big.Int) []byte { return must(sakke.NewMasterKey(n.Bytes())).Public().Bytes()[1:] }
	one, p := big.NewInt(1), v.P.number()
	same(t, "P", timesP(one), slices.Concat(v.Px, v.Py))
	same(t, "-P", timesP(new(big.Int).Sub(v.Q.number(), one)), slices.Concat(v.Px, new(big.Int).Sub(p, v.Py.number()).Bytes()))

	product := func(a, b *big.Int) *big.Int { // (1 + ia)(1 + ib), as a ratio
		re := new(big.Int).Sub(one, new(big.Int).Mul(a, b))
		re.ModInverse(re.Mod(re, p), p)
		return re.Mod(re.Mul(re, new(big.Int).Add(a, b)), p)
	}
	e := decode[sakkeExample](t, example)
	r, power := e.Exponent.number(), new(big.Int)
	for bit := r.BitLen() - 1; bit >= 0; bit-- {
		if power = product(power, power); r.Bit(bit) == 1 {
			power = product(power, v.G.number())
		}
	}
	same(t, "g^r", power.Bytes(), e.Power)
}

type kmsValues struct {
	URI    string `json:"kms_uri"`
	Length uint32 `json:"key_period"`
	Offset uint32 `json:"key_period_offset"`
	Period uint64 `json:"key_period_number"`
}

func (v kmsValues) periods() keys.Periods { return keys.Periods{Length: v.Length, Offset: v.Offset} }

func checkUID(t *testing.T, v struct {
	kmsValues
	Identifier string
	UID        octets
	Input      octets    `json:"hash_input"`
	Base64     []byte    `json:"uid_base64"`
	Time       time.Time `json:"time_utc"`
}) {
	uid := v.periods().UID(v.Identifier, v.URI, v.Period)
	for _, want := range [][]byte{v.UID, v.Base64, hash(v.Input)} {
		same(t, "UID", uid[:], want)
	}
	if got := v.periods().At(v.Time); !v.Time.IsZero() && got != v.Period {
		t.Errorf("period is %d, want %d", got, v.Period)
	}
}

func checkGUKID(t *testing.T, v struct {
	User  string
	GMK   octets
	GMKID octets `json:"gmk_id"`
	GUKID octets `json:"guk_id"`
}) {
	same(t, "GUK-ID", must(keys.New(v.GMKID.id(), v.GMK)).Salted(v.User).ID().Bytes(), v.GUKID)
	same(t, "GMK-ID", must(keys.New(v.GUKID.id(), v.GMK)).Salted(v.User).ID().Bytes(), v.GMKID)
}

type payloadValues struct {
	DPPK, DPCK, Message, Plaintext octets
	ID                             octets `json:"dppk_id"`
}

func checkDPCK(t *testing.T, v payloadValues) {
	same(t, "DPCK", must(keys.New(v.ID.id(), v.DPPK)).DPCK().Reveal(), v.DPCK)
}

func checkProtectedPayload(t *testing.T, v payloadValues) {
	checkDPCK(t, v)
	find := keys.Among(must(keys.New(v.ID.id(), v.DPPK)))
	same(t, "plaintext", must(protected.Open(v.Message, find)), v.Plaintext)

	// Key parameters are sealed under the key for data, and must never pass as data.
	asPayload := append([]byte{3, 1, 0x7A, 0, byte(len(v.Message))}, v.Message...)
	for _, body := range [][]byte{v.Message, asPayload} {
		if _, err := protected.Unprotect(body, find); v.ID.id().Purpose() != keys.CSK && !errors.Is(err, protected.ErrMalformed) {
			t.Errorf("parameters of key %x as a body: %v", v.ID, err)
		}
	}
}

type iMessage struct {
	Name, Initiator, Responder string
	Key                        octets
	KeyID                      octets `json:"key_id"`
	KeyType                    string `json:"key_type"`
	Message                    []byte `json:"i_message_base64"`
	Decoded                    struct {
		ID  octets `json:"csb_id"`
		TS  octets
		IDR []struct {
			Role int
			Hex  octets
			Text string
		}
	}
}

func checkParse(t *testing.T, v iMessage) *mikey.Message {
	same(t, "sample file", testenv.ReadShared(t, "vectors/mcdata/"+v.Name+".mikey"), v.Message)
	m := must(mikey.Parse(v.Message))
	same(t, "CSB-ID", m.ID.Bytes(), v.Decoded.ID)
	same(t, "time", binary.BigEndian.AppendUint32(nil, uint32(m.Time.Unix()+keys.NTPEpoch)), v.Decoded.TS[:4])
	byRole := map[int][]byte{
		1: []byte(m.Initiator.URI), 6: []byte(m.Initiator.KMS), 8: m.Initiator.UID,
		2: []byte(m.Responder.URI), 7: []byte(m.Responder.KMS), 9: m.Responder.UID,
	}
	for _, id := range v.Decoded.IDR {
		same(t, "identity", byRole[id.Role], append(id.Hex, id.Text...))
	}
	return m
}

func checkVendors(t *testing.T, raw []byte) {
	wantParameters := map[string]mikey.Parameters{"alea-gmk": {
		Revoked: true, Activation: time.Unix(0x68d7eafa, 0), Expiry: time.Unix(0xffffffff, 0),
		Groups: []string{"sip:g4.chat@veronica-cluster"},
	}}
	opened := 0
	for _, set := range decode[map[string]struct {
		kmsValues
		Z, KPAK  octets
		Users    map[string]struct{ UID, RSK, SSK, PVT octets }
		Messages []iMessage
	}](t, raw) {
		kms := &mikey.KMS{
			URI: set.URI, Periods: set.periods(),
			Signing: must(eccsi.NewPublicKey(set.KPAK)), Encryption: must(sakke.NewPublicKey(set.Z)),
		}
		users := map[string]mikey.User{}
		for uri, v := range set.Users {
			u := mikey.User{Identity: mikey.Identity{URI: uri, KMS: kms}, Period: set.Period}
			uid := u.UID(set.Period)
			same(t, "UID", uid[:], v.UID)
			u.Signing = must(eccsi.NewPrivateKey(kms.Signing, v.UID, v.SSK, v.PVT))
			u.Receiving = must(sakke.NewPrivateKey(kms.Encryption, v.UID, v.RSK))
			users[uri] = u
		}
		for _, v := range set.Messages {
			m := checkParse(t, v)
			expect := mikey.Expect{Purpose: v.KeyID.id().Purpose(), From: users[v.Initiator].Identity, Now: m.Time}
			grant, err := m.Open(users[v.Responder], expect)
			if err != nil || !grant.Key.Equal(must(keys.New(v.KeyID.id(), v.Key))) || expect.Purpose.String() != v.KeyType {
				t.Errorf("%s: got %v, %v", v.Name, grant.Key, err)
			}
			if diff := cmp.Diff(wantParameters[v.Name], grant.Parameters); diff != "" {
				t.Errorf("%s: %s", v.Name, diff)
			}
			opened++
		}
	}
	if opened < 6 {
		t.Errorf("only %d messages were opened", opened)
	}
}
