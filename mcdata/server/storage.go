package server

import (
	"crypto/tls"
	"errors"
	"net/netip"

	"github.com/iwfd/iwfd/internal/mediastore"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// openFiles reads the state of file distribution, and binds the media storage function.
func (s *Server) openFiles() (err error) {
	env := s.env
	s.tdc2 = newTimers(env.Store, s.shareDue)
	var errs [3]error
	s.shares, errs[0] = store.OpenTable[tlv.Key, share](env.Store, name+".shares")
	s.downloads, errs[1] = store.OpenGrouped[tlv.Key, mcdata.ID, tlv.FDDisposition](env.Store, name+".downloads")
	s.storage, errs[2] = mediastore.Open(env.Store, name+".files", env.FileDir)
	if err := errors.Join(errs[:]...); err != nil || !env.HTTP.IsValid() {
		return err
	}
	var secure *tls.Config
	if env.HTTPS {
		secure = &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			return s.node.Settings().Certificate.Certificate(), nil
		}}
	}
	s.http, err = s.storage.Listen(env.HTTP, secure, storagePolicy{s}, env.Log)
	return err
}

// limits gives one user half of the storage, or room for the largest file if that is more.
func (f Files) limits() mediastore.Limits {
	return mediastore.Limits{Total: f.MaxTotal, PerUser: max(f.MaxTotal/2, f.MaxSize), Unclaimed: f.Availability}
}

func (f *files) closeFiles() {
	if f.http != nil {
		f.http.Close()
	}
	if f.storage != nil {
		f.storage.Close()
	}
}

// storagePolicy is the [mediastore.Policy].
type storagePolicy struct{ *Server }

func (s storagePolicy) Admits(source netip.Addr) bool { return s.policy.Load().hostsClients(source) }

func (s storagePolicy) Bearer(token string) (mcdata.ID, error) {
	claims, err := s.policy.Load().claimsIn(token)
	return claims.User, err
}

// MayUpload is step 1 of 10.2.2.2.
func (s storagePolicy) MayUpload(info mcxml.Info) (limit int64, err error) {
	p := s.policy.Load()
	limit = p.options.Files.MaxSize
	switch {
	case p.users[info.CallingUser].TransmitForbidden:
		err = errors.New(mcdata.WarnMayNotTransmit.String())
	case info.RequestType == mcxml.GroupFD:
		s.env.Store.View(func() {
			err = s.admit(controlling.Transmission{Service: controlling.FileOverHTTP, Group: info.RequestURI, User: info.CallingUser})
		})
		if g := p.groups[info.RequestURI]; g != nil && g.MaxFile > 0 {
			limit = min(limit, g.MaxFile)
		}
	case info.RequestType != mcxml.OneToOneFD:
		err = errors.New("the request type is neither one-to-one-fd nor group-fd")
	}
	return limit, err
}

func (s storagePolicy) MayDownload(user mcdata.ID, file mediastore.ID) (may bool) {
	s.env.Store.View(func() { may = s.wasSent(file, user) })
	return may
}
