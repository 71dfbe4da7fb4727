package config

import (
	"crypto"
	"errors"
	"fmt"
	"net/netip"

	"github.com/golang-jwt/jwt/v5"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/mcdata/server"
)

const (
	minSecret  = 32 // octets, the size of HS256's hash (RFC 7518 3.2)
	maxKeyFile = 64 << 10
)

func (b *builder) buildServer() {
	t := b.file.Server
	if t == nil {
		return
	}
	b.server = t.Domain
	o := &server.Options{
		Core: t.Core, Clients: t.Clients, Tokens: b.tokens(t), MaxSignalling: t.MaxPayload, MaxOneToOne: t.MaxOneToOne,
		MaxAuthorisations: t.MaxAuthorisations, MaxAffiliations: t.MaxAffiliations, Redeliver: t.RedeliverAfter,
	}
	o.Settings, b.farDomains = b.settings(&t.systemKeys, t.Peers)
	for _, p := range t.Peers {
		b.warnUnused(p.Table, "only the gateway reads it", "gateway_controls", "max_payload", "codes")
	}
	if t.Core != nil {
		b.checkNextHop(*t.Core, t.At("core"))
	}
	if !t.Has("clients") {
		o.Clients = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	}
	b.secureServer(t, o)
	b.config.Server, b.config.ServerListen = o, b.listenSIP(t.Table, t.Listen)
	b.config.ServerMediaListen = b.listenMSRP(t.Table, t.MediaListen)
	b.buildServices(t, o)
}

func (b *builder) tokens(t *serverTable) server.Tokens {
	tokens := server.Tokens{Issuer: t.TokenIssuer, Audience: t.TokenAudience}
	secretAt, keyAt := t.At("token_secret"), t.At("token_public_key_file")
	if t.Has("token_secret_file") {
		secretAt = t.At("token_secret_file")
	}
	switch {
	case t.TokenSecret != "" && t.TokenPublicKeyFile != "":
		b.Errorf(keyAt, "cannot stand beside a token secret; keep one of them")
	case t.TokenSecret != "":
		if tokens.Secret = []byte(t.TokenSecret); len(tokens.Secret) < minSecret {
			b.Warnf(secretAt, "a short secret can be guessed from one token; use at least %d random characters", minSecret)
		}
	case t.TokenPublicKeyFile != "":
		var err error
		if tokens.PublicKey, err = readPublicKey(t.Credential(t.TokenPublicKeyFile)); err != nil {
			b.Errorf(keyAt, "%v; name a PEM file with the identity server's RSA, ECDSA or Ed25519 public key", err)
		}
	case !keyAt.Spoilt:
		b.Errorf(secretAt, "access tokens cannot be verified; set token_secret, token_secret_file or token_public_key_file")
	}
	return tokens
}

func readPublicKey(path string) (crypto.PublicKey, error) {
	content, mode, err := source.ReadFile(path, maxKeyFile)
	if err != nil {
		return nil, fmt.Errorf("cannot read the file: %w", err)
	}
	if mode.Perm()&0o002 != 0 {
		return nil, errors.New("everyone may write the file, and so choose who is authorised")
	}
	text, _ := source.Text(&source.Report{}, path, content) // what is not text holds no key
	if key, err := jwt.ParseRSAPublicKeyFromPEM([]byte(text)); err == nil {
		return key, nil
	}
	if key, err := jwt.ParseECPublicKeyFromPEM([]byte(text)); err == nil {
		return key, nil
	}
	if key, err := jwt.ParseEdPublicKeyFromPEM([]byte(text)); err == nil {
		return key, nil
	}
	return nil, errors.New("the file holds no public key")
}
