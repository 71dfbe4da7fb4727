# Read by firmware/build-deb, which sets the variables.
name: iwfd
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: comm
priority: optional
maintainer: The iwfd project
description: |
  gateway between 3GPP MCData and TETRA or P25 radios
  The interworking function of TS 29.582, with its operator's tool (iwfctl)
  and simulators of radios and MCData clients (iwfsim).
depends: [systemd]
recommends: [ca-certificates]
umask: 0o022

# There is no /etc/iwfd/iwfd.toml here: nothing can start on an example's
# addresses, and an upgrade has no file to replace or ask about.
contents:
  - { src: "${STAGE}/${ARCH}/*", dst: /usr/bin/, expand: true }
  - { src: "${STAGE}/share", dst: /usr/share, type: tree, expand: true }
  - { src: systemd/iwfd.service, dst: /usr/lib/systemd/system/iwfd.service }
  - { src: systemd/iwfd.sysusers, dst: /usr/lib/sysusers.d/iwfd.conf }
  - { src: systemd/iwfd.tmpfiles, dst: /usr/lib/tmpfiles.d/iwfd.conf }
  - { src: systemd/70-iwfd.rules, dst: /usr/share/iwfd/70-iwfd.rules }
  - { src: configs, dst: /usr/share/iwfd, type: tree }
  - { src: docs, dst: /usr/share/doc/iwfd, type: tree }

scripts:
  postinstall: firmware/deb/postinst
  preremove: firmware/deb/prerm
  postremove: firmware/deb/postrm
