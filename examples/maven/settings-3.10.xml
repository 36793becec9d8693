<!-- For Maven 3.10 or 4, if your projects use trusted checksums. Otherwise settings.xml will do.

     These Mavens record checksums in a file named checksums-central-HASH.sha256, with a hash of Central's address.
     Replace both "central-HASH" below with that part of the name, and save this as ~/.m2/settings.xml. -->
<settings>
  <!-- Maven would trust what the usual folder already has from Central, which the gate has never seen. -->
  <localRepository>${user.home}/.m2/sealgate</localRepository>
  <mirrors>
    <mirror>
      <id>central-HASH</id>
      <mirrorOf>*</mirrorOf>
      <!-- If a build fails and Maven shows no cause, the gate's /denials has it: http://127.0.0.1:8080/denials -->
      <url>http://127.0.0.1:8080/maven2/</url>
    </mirror>
  </mirrors>
  <!-- Used only if the gate asks for credentials. The password may be a token. -->
  <servers>
    <server>
      <id>central-HASH</id>
      <username>${env.MIRROR_USER}</username>
      <password>${env.MIRROR_PASSWORD}</password>
    </server>
  </servers>
  <profiles>
    <profile>
      <id>sealgate</id>
      <properties>
        <!-- Maven then looks for the checksums under the mirror's ID alone, and adds no hash of the gate's address. -->
        <aether.system.trackingRepositoryKeyFunction>nid</aether.system.trackingRepositoryKeyFunction>
      </properties>
    </profile>
  </profiles>
  <activeProfiles>
    <activeProfile>sealgate</activeProfile>
  </activeProfiles>
</settings>
