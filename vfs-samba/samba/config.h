/* What Samba's headers need to know of Debian 12 on a 64-bit machine.
 *
 * Samba's own configure step takes minutes to find hundreds of facts. The module needs only these, and
 * checks at each connection that it lays out Samba's structures as smbd does.
 */
#pragma once

#define CONFIG_H_IS_FROM_SAMBA 1
#define LINUX 1
#define STDC_HEADERS 1
#define BOOL_DEFINED 1
#define SIZEOF_DEV_T 8
#define SIZEOF_INO_T 8
#define SIZEOF_TIME_T 8
#define STAT_ST_BLOCKSIZE 512
#define TIME_WITH_SYS_TIME 1
#define LIBREPLACE_NETWORK_CHECKS 1
#define offset_t loff_t

/* These shape the structures of a connection and of a request. */
#define WITH_PROFILE 1
#define WITH_SMB1SERVER 1
#define HAVE_ROBUST_MUTEXES 1

#define HAVE_ARPA_INET_H 1
#define HAVE_CTYPE_H 1
#define HAVE_DIRENT_H 1
#define HAVE_DLFCN_H 1
#define HAVE_DLSYM 1
#define HAVE_FCNTL_H 1
#define HAVE_GRP_H 1
#define HAVE_IFADDRS_H 1
#define HAVE_INTTYPES_H 1
#define HAVE_LIMITS_H 1
#define HAVE_NETDB_H 1
#define HAVE_NETINET_IN_H 1
#define HAVE_NET_IF_H 1
#define HAVE_PWD_H 1
#define HAVE_STDBOOL_H 1
#define HAVE_STDINT_H 1
#define HAVE_STRINGS_H 1
#define HAVE_STRING_H 1
#define HAVE_SYS_PARAM_H 1
#define HAVE_SYS_SOCKET_H 1
#define HAVE_SYS_TIME_H 1
#define HAVE_SYS_TYPES_H 1
#define HAVE_SYS_UIO_H 1
#define HAVE_SYS_WAIT_H 1
#define HAVE_SYS_XATTR_H 1
#define HAVE_UNISTD_H 1
#define HAVE_UTIME_H 1

#define HAVE_BOOL 1
#define HAVE_C99_VSNPRINTF 1
#define HAVE_DECL_ENVIRON 1
#define HAVE_DECL_EWOULDBLOCK 1
#define HAVE_ERRNO_DECL 1
#define HAVE_FUNCTION_MACRO 1
#define HAVE_IMMEDIATE_STRUCTURES 1
#define HAVE_INITGROUPS 1
#define HAVE_INTPTR_T 1
#define HAVE_IPV6 1
#define HAVE_MEMMOVE 1
#define HAVE_MEMSET 1
#define HAVE_MKDIR_MODE 1
#define HAVE_PTRDIFF_T 1
#define HAVE_SA_FAMILY_T 1
#define HAVE_SIG_ATOMIC_T_TYPE 1
#define HAVE_SNPRINTF 1
#define HAVE_SOCKLEN_T 1
#define HAVE_SS_FAMILY 1
#define HAVE_STRDUP 1
#define HAVE_STRERROR 1
#define HAVE_STRNDUP 1
#define HAVE_STRNLEN 1
#define HAVE_STRUCT_ADDRINFO 1
#define HAVE_STRUCT_IFADDRS 1
#define HAVE_STRUCT_SOCKADDR_IN6 1
#define HAVE_STRUCT_SOCKADDR_STORAGE 1
#define HAVE_STRUCT_TIMESPEC 1
#define HAVE_SYMLINK 1
#define HAVE_UINTPTR_T 1
#define HAVE_UNIXSOCKET 1
#define HAVE_USLEEP 1
#define HAVE_VA_COPY 1
#define HAVE_VISIBILITY_ATTR 1
#define HAVE_VOLATILE 1
#define HAVE_VSNPRINTF 1
#define HAVE_XATTR_XATTR 1
